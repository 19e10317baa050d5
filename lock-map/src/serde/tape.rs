//! A record of the calls that values make of a serializer, to play back once their locks are released.
//!
//! ```text
//! item: | kind | length | body |
//! ```
//!
//! The body of a number or a string is its bytes. Any other body is a run of items: the call's
//! arguments, and then the values inside. The length takes one byte, or is `LONG` and then a `usize`.

use std::collections::BTreeMap;
use std::fmt::Display;

use serde::ser::{self, Serialize, Serializer};
use serde::ser::{SerializeMap, SerializeSeq, SerializeStruct, SerializeStructVariant};
use serde::ser::{SerializeTuple, SerializeTupleStruct, SerializeTupleVariant};

const LONG: u8 = u8::MAX;
const WORD: usize = size_of::<usize>();

macro_rules! kinds {
    ($($kind:ident)*) => {
        /// The method that was called.
        #[derive(Clone, Copy, PartialEq)]
        enum Kind { $($kind),* }

        const KINDS: &[Kind] = &[$(Kind::$kind),*];
    };
}

kinds! {
    Bool I8 I16 I32 I64 I128 U8 U16 U32 U64 U128 F32 F64 Char Str Displayed Bytes None Some
    Unit UnitStruct UnitVariant NewtypeStruct NewtypeVariant
    Seq Tuple TupleStruct TupleVariant Map Struct StructVariant SkippedField
}

#[derive(Default)]
pub(super) struct Tape {
    bytes: Vec<u8>,
    /// The names of types, variants and fields. An item gives one by its index.
    names: Vec<&'static str>,
    indices: BTreeMap<&'static str, usize>,
}

impl Tape {
    /// Adds one item: what `value` would tell `format`.
    pub(super) fn record<S: Serializer>(
        &mut self,
        value: &(impl Serialize + ?Sized),
        format: &S,
    ) -> Result<(), S::Error> {
        value.serialize(Recorder { tape: self, format })
    }

    pub(super) fn items(&self) -> Items<'_> {
        Items {
            names: &self.names,
            bytes: &self.bytes,
        }
    }

    fn push(&mut self, kind: Kind, body: &[u8]) {
        if body.len() < usize::from(LONG) {
            self.bytes.extend([kind as u8, body.len() as u8]);
        } else {
            self.bytes.extend([kind as u8, LONG]);
            self.bytes.extend(body.len().to_ne_bytes());
        }
        self.bytes.extend_from_slice(body);
    }

    fn push_argument(&mut self, argument: Argument) {
        let number = match argument {
            Argument::UnknownLen => return self.push(Kind::None, &[]),
            Argument::Len(len) => len,
            Argument::Index(index) => index as usize,
            Argument::Name(name) => *self.indices.entry(name).or_insert_with(|| {
                self.names.push(name);
                self.names.len() - 1
            }),
        };
        let used = WORD - number.leading_zeros() as usize / 8;
        self.push(Kind::Some, &number.to_le_bytes()[..used]);
    }
}

#[derive(Clone, Copy)]
enum Argument {
    Name(&'static str),
    Index(u32),
    Len(usize),
    UnknownLen,
}

use Argument::{Index, Len, Name, UnknownLen};

/// Writes one item.
struct Recorder<'a, S> {
    tape: &'a mut Tape,
    format: &'a S,
}

/// An item whose body is being written.
struct Open<'a, S> {
    tape: &'a mut Tape,
    format: &'a S,
    body: usize,
    /// Where its last whole element, field or entry ends.
    end: usize,
}

impl<'a, S: Serializer> Recorder<'a, S> {
    fn leaf(self, kind: Kind, body: &[u8]) -> Result<(), S::Error> {
        self.tape.push(kind, body);
        Ok(())
    }

    fn open(self, kind: Kind, arguments: &[Argument]) -> Open<'a, S> {
        let Self { tape, format } = self;
        tape.bytes.extend([kind as u8, LONG]);
        tape.bytes.extend([0; WORD]);
        let body = tape.bytes.len();
        for &argument in arguments {
            tape.push_argument(argument);
        }
        let end = tape.bytes.len();
        Open {
            tape,
            format,
            body,
            end,
        }
    }
}

impl<S: Serializer> Open<'_, S> {
    /// Records a value. If it fails, the tape forgets it and its name or key, as the caller may go on.
    fn record(&mut self, value: &(impl Serialize + ?Sized)) -> Result<(), S::Error> {
        let result = self.tape.record(value, self.format);
        if result.is_err() {
            self.tape.bytes.truncate(self.end);
        }
        result
    }

    /// As `record`, for the value that ends an element, a field or an entry.
    fn complete(&mut self, value: &(impl Serialize + ?Sized)) -> Result<(), S::Error> {
        self.record(value)?;
        self.end = self.tape.bytes.len();
        Ok(())
    }

    fn close(self) -> Result<(), S::Error> {
        let len = self.tape.bytes.len() - self.body;
        self.tape.bytes[self.body - WORD..self.body].copy_from_slice(&len.to_ne_bytes());
        Ok(())
    }

    fn close_with(self, value: &(impl Serialize + ?Sized)) -> Result<(), S::Error> {
        self.tape.record(value, self.format)?;
        self.close()
    }
}

macro_rules! record_numbers {
    ($($method:ident($number:ty) => $kind:ident,)*) => {$(
        fn $method(self, number: $number) -> Result<(), S::Error> {
            self.leaf(Kind::$kind, &number.to_ne_bytes())
        }
    )*};
}

impl<'a, S: Serializer> Serializer for Recorder<'a, S> {
    type Ok = ();
    type Error = S::Error;
    type SerializeSeq = Open<'a, S>;
    type SerializeTuple = Open<'a, S>;
    type SerializeTupleStruct = Open<'a, S>;
    type SerializeTupleVariant = Open<'a, S>;
    type SerializeMap = Open<'a, S>;
    type SerializeStruct = Open<'a, S>;
    type SerializeStructVariant = Open<'a, S>;

    record_numbers! {
        serialize_i8(i8) => I8,
        serialize_i16(i16) => I16,
        serialize_i32(i32) => I32,
        serialize_i64(i64) => I64,
        serialize_i128(i128) => I128,
        serialize_u8(u8) => U8,
        serialize_u16(u16) => U16,
        serialize_u32(u32) => U32,
        serialize_u64(u64) => U64,
        serialize_u128(u128) => U128,
        serialize_f32(f32) => F32,
        serialize_f64(f64) => F64,
    }

    fn is_human_readable(&self) -> bool {
        self.format.is_human_readable()
    }

    fn serialize_bool(self, value: bool) -> Result<(), S::Error> {
        self.leaf(Kind::Bool, &[u8::from(value)])
    }

    fn serialize_char(self, value: char) -> Result<(), S::Error> {
        self.leaf(Kind::Char, &u32::from(value).to_ne_bytes())
    }

    fn serialize_str(self, text: &str) -> Result<(), S::Error> {
        self.leaf(Kind::Str, text.as_bytes())
    }

    fn collect_str<T: Display + ?Sized>(self, value: &T) -> Result<(), S::Error> {
        self.leaf(Kind::Displayed, value.to_string().as_bytes())
    }

    fn serialize_bytes(self, bytes: &[u8]) -> Result<(), S::Error> {
        self.leaf(Kind::Bytes, bytes)
    }

    fn serialize_none(self) -> Result<(), S::Error> {
        self.leaf(Kind::None, &[])
    }

    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Result<(), S::Error> {
        self.open(Kind::Some, &[]).close_with(value)
    }

    fn serialize_unit(self) -> Result<(), S::Error> {
        self.leaf(Kind::Unit, &[])
    }

    fn serialize_unit_struct(self, name: &'static str) -> Result<(), S::Error> {
        self.open(Kind::UnitStruct, &[Name(name)]).close()
    }

    fn serialize_unit_variant(
        self,
        name: &'static str,
        index: u32,
        variant: &'static str,
    ) -> Result<(), S::Error> {
        let arguments = [Name(name), Index(index), Name(variant)];
        self.open(Kind::UnitVariant, &arguments).close()
    }

    fn serialize_newtype_struct<T: Serialize + ?Sized>(
        self,
        name: &'static str,
        value: &T,
    ) -> Result<(), S::Error> {
        self.open(Kind::NewtypeStruct, &[Name(name)])
            .close_with(value)
    }

    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        name: &'static str,
        index: u32,
        variant: &'static str,
        value: &T,
    ) -> Result<(), S::Error> {
        let arguments = [Name(name), Index(index), Name(variant)];
        self.open(Kind::NewtypeVariant, &arguments)
            .close_with(value)
    }

    fn serialize_seq(self, len: Option<usize>) -> Result<Open<'a, S>, S::Error> {
        Ok(self.open(Kind::Seq, &[len.map_or(UnknownLen, Len)]))
    }

    fn serialize_tuple(self, len: usize) -> Result<Open<'a, S>, S::Error> {
        Ok(self.open(Kind::Tuple, &[Len(len)]))
    }

    fn serialize_tuple_struct(
        self,
        name: &'static str,
        len: usize,
    ) -> Result<Open<'a, S>, S::Error> {
        Ok(self.open(Kind::TupleStruct, &[Name(name), Len(len)]))
    }

    fn serialize_tuple_variant(
        self,
        name: &'static str,
        index: u32,
        variant: &'static str,
        len: usize,
    ) -> Result<Open<'a, S>, S::Error> {
        let arguments = [Name(name), Index(index), Name(variant), Len(len)];
        Ok(self.open(Kind::TupleVariant, &arguments))
    }

    fn serialize_map(self, len: Option<usize>) -> Result<Open<'a, S>, S::Error> {
        Ok(self.open(Kind::Map, &[len.map_or(UnknownLen, Len)]))
    }

    fn serialize_struct(self, name: &'static str, len: usize) -> Result<Open<'a, S>, S::Error> {
        Ok(self.open(Kind::Struct, &[Name(name), Len(len)]))
    }

    fn serialize_struct_variant(
        self,
        name: &'static str,
        index: u32,
        variant: &'static str,
        len: usize,
    ) -> Result<Open<'a, S>, S::Error> {
        let arguments = [Name(name), Index(index), Name(variant), Len(len)];
        Ok(self.open(Kind::StructVariant, &arguments))
    }
}

macro_rules! record_elements {
    ($($trait:ident: $method:ident;)*) => {$(
        impl<S: Serializer> $trait for Open<'_, S> {
            type Ok = ();
            type Error = S::Error;

            fn $method<T: Serialize + ?Sized>(&mut self, value: &T) -> Result<(), S::Error> {
                self.complete(value)
            }

            fn end(self) -> Result<(), S::Error> {
                self.close()
            }
        }
    )*};
}

record_elements! {
    SerializeSeq: serialize_element;
    SerializeTuple: serialize_element;
    SerializeTupleStruct: serialize_field;
    SerializeTupleVariant: serialize_field;
}

impl<S: Serializer> SerializeMap for Open<'_, S> {
    type Ok = ();
    type Error = S::Error;

    fn serialize_key<T: Serialize + ?Sized>(&mut self, key: &T) -> Result<(), S::Error> {
        self.record(key)
    }

    fn serialize_value<T: Serialize + ?Sized>(&mut self, value: &T) -> Result<(), S::Error> {
        self.complete(value)
    }

    fn end(self) -> Result<(), S::Error> {
        self.close()
    }
}

macro_rules! record_fields {
    ($($trait:ident),*) => {$(
        impl<S: Serializer> $trait for Open<'_, S> {
            type Ok = ();
            type Error = S::Error;

            fn serialize_field<T: Serialize + ?Sized>(
                &mut self,
                name: &'static str,
                value: &T,
            ) -> Result<(), S::Error> {
                self.tape.push_argument(Name(name));
                self.complete(value)
            }

            fn skip_field(&mut self, name: &'static str) -> Result<(), S::Error> {
                self.tape.push_argument(Name(name));
                self.tape.push(Kind::SkippedField, &[]);
                self.end = self.tape.bytes.len();
                Ok(())
            }

            fn end(self) -> Result<(), S::Error> {
                self.close()
            }
        }
    )*};
}

record_fields!(SerializeStruct, SerializeStructVariant);

/// What is left of a tape, or of an item's body.
#[derive(Clone, Copy)]
pub(super) struct Items<'t> {
    names: &'t [&'static str],
    bytes: &'t [u8],
}

/// A recorded value. Serialising it repeats the calls, as often as a format asks.
pub(super) struct Item<'t> {
    kind: Kind,
    body: Items<'t>,
}

impl<'t> Items<'t> {
    fn is_empty(&self) -> bool {
        self.bytes.is_empty()
    }

    fn take<const N: usize>(&mut self) -> [u8; N] {
        let (first, rest) = self.bytes.split_first_chunk().expect("they were recorded");
        self.bytes = rest;
        *first
    }

    pub(super) fn item(&mut self) -> Item<'t> {
        let [kind, len] = self.take();
        let len = match len {
            LONG => usize::from_ne_bytes(self.take()),
            short => usize::from(short),
        };
        let (bytes, rest) = self.bytes.split_at(len);
        self.bytes = rest;
        Item {
            kind: KINDS[usize::from(kind)],
            body: Self { bytes, ..*self },
        }
    }

    fn number_if_known(&mut self) -> Option<usize> {
        let Item { kind, body } = self.item();
        let mut word = [0; WORD];
        word[..body.bytes.len()].copy_from_slice(body.bytes);
        (kind == Kind::Some).then_some(usize::from_le_bytes(word))
    }

    fn number(&mut self) -> usize {
        self.number_if_known().expect("a number was recorded")
    }

    fn index(&mut self) -> u32 {
        self.number() as u32
    }

    fn name(&mut self) -> &'static str {
        self.names[self.number()]
    }

    fn text<E: ser::Error>(self) -> Result<&'t str, E> {
        str::from_utf8(self.bytes).map_err(E::custom)
    }
}

impl Serialize for Item<'_> {
    fn serialize<S: Serializer>(&self, format: S) -> Result<S::Ok, S::Error> {
        let mut body = self.body;
        macro_rules! elements {
            ($begin:ident($($argument:ident),*), $method:ident) => {{
                let mut open = format.$begin($(body.$argument()),*)?;
                while !body.is_empty() {
                    open.$method(&body.item())?;
                }
                open.end()
            }};
        }
        macro_rules! fields {
            ($begin:ident($($argument:ident),*)) => {{
                let mut open = format.$begin($(body.$argument()),*)?;
                while !body.is_empty() {
                    let name = body.name();
                    match body.item() {
                        Item { kind: Kind::SkippedField, .. } => open.skip_field(name)?,
                        value => open.serialize_field(name, &value)?,
                    }
                }
                open.end()
            }};
        }
        match self.kind {
            Kind::Bool => format.serialize_bool(body.take() == [1]),
            Kind::I8 => format.serialize_i8(i8::from_ne_bytes(body.take())),
            Kind::I16 => format.serialize_i16(i16::from_ne_bytes(body.take())),
            Kind::I32 => format.serialize_i32(i32::from_ne_bytes(body.take())),
            Kind::I64 => format.serialize_i64(i64::from_ne_bytes(body.take())),
            Kind::I128 => format.serialize_i128(i128::from_ne_bytes(body.take())),
            Kind::U8 => format.serialize_u8(u8::from_ne_bytes(body.take())),
            Kind::U16 => format.serialize_u16(u16::from_ne_bytes(body.take())),
            Kind::U32 => format.serialize_u32(u32::from_ne_bytes(body.take())),
            Kind::U64 => format.serialize_u64(u64::from_ne_bytes(body.take())),
            Kind::U128 => format.serialize_u128(u128::from_ne_bytes(body.take())),
            Kind::F32 => format.serialize_f32(f32::from_ne_bytes(body.take())),
            Kind::F64 => format.serialize_f64(f64::from_ne_bytes(body.take())),
            Kind::Char => {
                let value = char::from_u32(u32::from_ne_bytes(body.take()));
                format.serialize_char(value.expect("a char was recorded"))
            }
            Kind::Str => format.serialize_str(body.text()?),
            Kind::Displayed => format.collect_str(body.text()?),
            Kind::Bytes => format.serialize_bytes(body.bytes),
            Kind::None => format.serialize_none(),
            Kind::Some => format.serialize_some(&body.item()),
            Kind::Unit => format.serialize_unit(),
            Kind::UnitStruct => format.serialize_unit_struct(body.name()),
            Kind::UnitVariant => {
                format.serialize_unit_variant(body.name(), body.index(), body.name())
            }
            Kind::NewtypeStruct => format.serialize_newtype_struct(body.name(), &body.item()),
            Kind::NewtypeVariant => format.serialize_newtype_variant(
                body.name(),
                body.index(),
                body.name(),
                &body.item(),
            ),
            Kind::Seq => elements!(serialize_seq(number_if_known), serialize_element),
            Kind::Tuple => elements!(serialize_tuple(number), serialize_element),
            Kind::TupleStruct => elements!(serialize_tuple_struct(name, number), serialize_field),
            Kind::TupleVariant => elements!(
                serialize_tuple_variant(name, index, name, number),
                serialize_field
            ),
            Kind::Map => {
                let mut open = format.serialize_map(body.number_if_known())?;
                while !body.is_empty() {
                    open.serialize_entry(&body.item(), &body.item())?;
                }
                open.end()
            }
            Kind::Struct => fields!(serialize_struct(name, number)),
            Kind::StructVariant => fields!(serialize_struct_variant(name, index, name, number)),
            Kind::SkippedField => unreachable!("its struct has passed over it"),
        }
    }
}
