//! The sets. Their elements compare by key alone, so each can carry a value.

use hazptr_core::Guard;
use hazptr_harris_list::ListSet;
use hazptr_hash_map::{HashSet, Taken};
use hazptr_skip_list::SkipSet;
use hazptr_tree_map::TreeSet;

use super::{
    Driver, Elements, Holder, Item, Maker, Pairs, checked_contents, in_closure, silent, value_at,
};
use crate::calls::model::{flag, listing, maybe};
use crate::calls::{Call, Element, Op, Reply};
use crate::hashers::Identity;

/// Makes a set a [`Driver`] and a [`Holder`]. The function `own` answers first, for the calls that
/// not every set has.
macro_rules! set {
    ($set:ty, own: $own:expr, separates: $separates:literal) => {
        impl Driver for $set {
            const SEPARATES: bool = $separates;

            fn empty(_: &Maker) -> Self {
                Self::default()
            }

            fn perform(&self, call: Call, maker: &Maker) -> Option<Reply> {
                if let Some(reply) = $own(self, call, maker) {
                    return Some(reply);
                }
                let selects = |element: &Element| call.selects(in_closure(element).value());
                Some(match call.op {
                    Op::Add => flag(self.add(maker.key_with(call.key, call.value), maker)),
                    Op::Discard => flag(self.delete(call.key, maker).is_some()),
                    Op::Get => {
                        let found = self.guard(call.key, maker);
                        maybe(found.map(|element| value_at(call.key, &element)))
                    }
                    Op::Contains => {
                        let is_present = self.contains(&maker.key(call.key));
                        flag(is_present)
                    }
                    Op::Len => vec![self.len() as u64],
                    Op::IsEmpty => flag(self.is_empty()),
                    Op::Entries => listing(self.iter().map(Item::into_pair)),
                    Op::Retain => silent(|| self.retain(selects)),
                    Op::Clear => silent(|| self.clear()),
                    _ => return None,
                })
            }
        }

        impl Holder for $set {
            fn collect(elements: Elements<'_>, _: &Maker) -> Self {
                elements.collect()
            }

            fn add(&self, element: Element, _: &Maker) -> bool {
                self.insert(element)
            }

            fn delete(&self, key: u64, maker: &Maker) -> Option<u64> {
                self.remove(&maker.key(key)).then_some(key)
            }

            fn guard(&self, key: u64, maker: &Maker) -> Option<Guard<'_, Element>> {
                self.get(&maker.key(key))
            }

            fn walk(&self) -> Pairs<'_> {
                Box::new(self.iter().map(Item::into_pair))
            }

            fn add_all(&mut self, elements: Elements<'_>, _: &Maker) {
                self.extend(elements);
            }

            fn into_elements(self: Box<Self>) -> Box<dyn Iterator<Item = Element>> {
                Box::new((*self).into_iter())
            }

            fn contents(&self, maker: &Maker) -> Vec<(u64, u64)> {
                checked_contents(self, self.len(), maker)
            }
        }
    };
}

set!(ListSet<Element>, own: on_list_set, separates: false);

fn on_list_set(set: &ListSet<Element>, call: Call, _: &Maker) -> Option<Reply> {
    list_calls!(set, call)
}

set!(SkipSet<Element>, own: on_skip_set, separates: false);

fn on_skip_set(set: &SkipSet<Element>, call: Call, maker: &Maker) -> Option<Reply> {
    ordered_calls!(set, call, maker)
}

set!(TreeSet<Element>, own: on_tree_set, separates: true);

fn on_tree_set(set: &TreeSet<Element>, call: Call, maker: &Maker) -> Option<Reply> {
    ordered_calls!(set, call, maker)
}

set!(HashSet<Element, Identity>, own: on_hash_set, separates: false);

fn on_hash_set(set: &HashSet<Element, Identity>, call: Call, maker: &Maker) -> Option<Reply> {
    Some(match call.op {
        Op::Take => {
            let taken = set.take(&maker.key(call.key));
            maybe(taken.map(|taken| match taken {
                Taken::Owned(element) => value_at(call.key, &element),
                Taken::Shared(element) => value_at(call.key, &element),
            }))
        }
        Op::Reserve => silent(|| set.reserve(call.room())),
        Op::Shrink => silent(|| set.shrink_to_fit()),
        _ => return None,
    })
}
