//! Programs that must not compile.
//!
//! Each has a twin that does compile, and differs from it in one token. So
//! it fails for the intended reason, whatever words and codes the compiler uses.

/// Makes the doctests `name::Compiles` and `name::Fails`.
macro_rules! twins {
    ($name:ident, $before:expr, [$good:expr, $bad:expr], $after:expr) => {
        mod $name {
            #[doc = concat!("```\n", imports!(), $before, $good, $after, "\n```")]
            struct Compiles;
            #[doc = concat!("```compile_fail\n", imports!(), $before, $bad, $after, "\n```")]
            struct Fails;
        }
    };
}

macro_rules! imports {
    () => {
        "use hazptr_core::{Atomic, HazardPointer};
         use hazptr_harris_list::{Guard, ListMap, ListSet, Ref};
         use hazptr_hash_map::{HashMap, HashSet, InlineMap, SplitOrderedMap, map::IterMut};
         use hazptr_ms_queue::{BoundedQueue, MsQueue, Queue};
         use hazptr_lock_map::mapref::multiple::RefMutMulti;
         use hazptr_lock_map::mapref::one::{MappedRef, MappedRefMut, RefMut};
         use hazptr_lock_map::{Entry, LockMap, LockSet};
         use hazptr_skip_list::{SkipMap, SkipSet};
         use hazptr_tree_map::TreeMap;
         use hazptr_treiber_stack::Stack;
         use hazptr_wrrm_map::{OwnedReader, Reader, Replaced, WrrmCell, WrrmMap};\n"
    };
}

/// If a container were covariant in `X`, a shared reference to it could be used to put in a value
/// of a wider type. These two types are both `'static`, so no bound can hide the answer.
macro_rules! invariant {
    ($($name:ident: $container:ty;)+) => {$(
        twins!(
            $name,
            concat!(
                "type Narrow = for<'a> fn(&'a u8);
                 type Wide = fn(&'static u8);
                 type Of<X> = ", stringify!($container), ";
                 fn convert(container: Of<Narrow>) -> Of<"
            ),
            ["Narrow", "Wide"],
            "> { container }"
        );
    )+};
}

/// Uses what was borrowed after its owner is gone, or in the twin after something else is.
macro_rules! cannot_outlive {
    ($($name:ident: |$owner:ident: $ty:ty| $borrow:expr;)+) => {$(
        twins!(
            $name,
            concat!(
                "fn check(mut ", stringify!($owner), ": ", stringify!($ty), ", other: String) {
                     let borrowed = ", stringify!($borrow), ";
                     drop("
            ),
            ["other", stringify!($owner)],
            "); drop(borrowed); }"
        );
    )+};
}

/// A guard for `'a` has to demand `X: 'a`, as a reference does. A closure that gets a `&'x X` may
/// assume that the lifetimes in `X` outlast `'x`, and return anything that they borrow.
macro_rules! demands_outliving {
    ($($name:ident: $guard:ty;)+) => {$(
        twins!(
            $name,
            "fn check<'a, 'other, X: ",
            ["'a", "'other"],
            concat!(">() { size_of::<", stringify!($guard), ">(); }")
        );
    )+};
}

/// Narrows a guard to a type that names `'short`, and then to a borrow for `'short`. The result no
/// longer names it, so the guard's own lifetime must not be longer.
macro_rules! remembers {
    ($($name:ident: |$guard:ident: $from:ty, $short:ident: $borrow:ty| -> $to:ty $body:block)+) => {$(
        twins!(
            $name,
            "fn check<'a, 'other, 'short: ",
            ["'a", "'other"],
            concat!(
                ">(", stringify!($guard: $from, $short: $borrow), ") -> ",
                stringify!($to), stringify!($body)
            )
        );
    )+};
}

/// The shared domain may drop a value at any later time, and on any thread.
macro_rules! refuses {
    ($($name:ident: [$good:ty, $bad:ty] |$container:ident: $ty:ty, $x:ident| $write:expr;)+) => {$(
        twins!(
            $name,
            concat!(
                "type Of<X> = (", stringify!($ty), ", X);
                 type Static<'a> = &'static u8;
                 type Borrowed<'a> = &'a u8;
                 type Local<'a> = std::rc::Rc<u8>;
                 fn check<'a>((", stringify!($container), ", ", stringify!($x), "): Of<"
            ),
            [stringify!($good), stringify!($bad)],
            concat!("<'a>>) { ", stringify!($write), "; }")
        );
    )+};
}

mod is_invariant {
    invariant! {
        stack: Stack<X>;
        ms_queue: MsQueue<X>;
        queue: Queue<X>;
        bounded_queue: BoundedQueue<X>;
        atomic: Atomic<'static, X>;
        list_map_key: ListMap<X, u8>;
        list_map_value: ListMap<u8, X>;
        list_set: ListSet<X>;
        skip_map_key: SkipMap<X, u8>;
        skip_map_value: SkipMap<u8, X>;
        tree_map_key: TreeMap<X, u8>;
        tree_map_value: TreeMap<u8, X>;
        lock_map_key: LockMap<X, u8>;
        lock_map_value: LockMap<u8, X>;
        lock_map_entry: Entry<'static, X, u8>;
        lock_map_ref_mut: RefMut<'static, u8, X>;
        lock_map_ref_mut_multi: RefMutMulti<'static, u8, X>;
        lock_map_mapped_ref_mut: MappedRefMut<'static, u8, u8, X>;
        inline_map_value: InlineMap<u8, X>;
        split_ordered_map_key: SplitOrderedMap<X, u8>;
        split_ordered_map_value: SplitOrderedMap<u8, X>;
        hash_map_key: HashMap<X, u8>;
        hash_map_value: HashMap<u8, X>;
        hash_map_iter_mut: IterMut<'static, u8, X>;
        hash_set: HashSet<X>;
        wrrm_cell: WrrmCell<X>;
        wrrm_replaced: Replaced<'static, X>;
        wrrm_map_key: WrrmMap<X, u8>;
        wrrm_map_value: WrrmMap<u8, X>;
        wrrm_map_hasher: WrrmMap<u8, u8, X>;
    }
}

mod no_guard_outlives_its_type {
    demands_outliving! {
        guard: Guard<'a, X>;
        entry: Ref<'a, u8, X>;
        reader: Reader<'a, X>;
        replaced: Replaced<'a, X>;
        lock_map_ref: hazptr_lock_map::mapref::one::Ref<'a, u8, X>;
        lock_map_ref_mut: RefMut<'a, u8, X>;
        lock_map_mapped_ref: MappedRef<'a, u8, u8, X>;
        lock_map_mapped_ref_mut: MappedRefMut<'a, u8, u8, X>;
        lock_map_entry: Entry<'a, u8, X>;
        lock_map_iter: hazptr_lock_map::iter::Iter<'a, u8, X>;
        list_map_iter: hazptr_harris_list::map::Iter<'a, u8, X>;
        skip_map_range: hazptr_skip_list::map::Range<'a, u8, X, ()>;
        split_ordered_map_iter: hazptr_hash_map::split_ordered::Iter<'a, u8, X>;
        hash_map_iter: hazptr_hash_map::map::Iter<'a, u8, X>;
        hash_map_iter_mut: IterMut<'a, u8, X>;
    }
}

mod no_mapped_guard_forgets_a_lifetime {
    remembers! {
        guard: |guard: Guard<'a, u8>, short: &'short u8| -> Guard<'a, u8> {
            Guard::map(Guard::map(guard, |_| -> &[&'short (); 0] { &[] }), |_| short)
        }
        lock_map_ref: |guard: MappedRef<'a, u8, u8, u8>, short: &'short u8|
            -> MappedRef<'a, u8, u8, u8>
        {
            guard.map(|_| -> &[&'short (); 0] { &[] }).map(|_| short)
        }
        lock_map_ref_mut: |guard: RefMut<'a, u8, u8>, short: &'short mut u8|
            -> MappedRefMut<'a, u8, u8, u8>
        {
            guard.map(|_| -> &mut [&'short (); 0] { &mut [] }).map(move |_| short)
        }
        lock_map_try_map: |guard: MappedRef<'a, u8, u8, u8>, short: &'short u8|
            -> Option<MappedRef<'a, u8, u8, u8>>
        {
            let named = guard.try_map(|_| -> Option<&[&'short (); 0]> { Some(&[]) }).ok()?;
            named.try_map(|_| Some(short)).ok()
        }
    }
}

/// A destructor may read what its value borrows, so the borrow has to outlast whatever drops it.
mod no_owner_outlives_what_it_borrows {
    macro_rules! dropped_last {
        ($($name:ident: |$x:ident| $owner:expr;)+) => {$(
            twins!(
                $name,
                concat!(
                    "struct Reads<'a>(&'a String);
                     impl Drop for Reads<'_> { fn drop(&mut self) {} }
                     let (text, other) = (String::new(), String::new());
                     let ", stringify!($x), " = Reads(&text);
                     let _owner = ", stringify!($owner), ";
                     drop("
                ),
                ["other", "text"],
                ");"
            );
        )+};
    }

    dropped_last! {
        stack: |x| Stack::from_iter([x]).into_iter();
        queue: |x| Queue::from_iter([x]).into_iter();
        lock_map: |x| LockMap::<u8, _>::from_iter([(0, x)]).into_iter();
        wrrm_cell: |x| WrrmCell::new(x);
    }
}

mod no_reference_outlives_its_guard {
    cannot_outlive! {
        guard: |guard: Guard<'static, u8>| &*guard;
        entry: |entry: Ref<'static, u8, u8>| &*entry;
        entry_key: |entry: Ref<'static, u8, u8>| entry.key();
        entry_value: |entry: Ref<'static, u8, u8>| entry.value();
        entry_pair: |entry: Ref<'static, u8, u8>| entry.pair();
        reader: |reader: Reader<'static, u8>| reader.load();
        owned_reader: |reader: OwnedReader<u8>| reader.load();
        replaced: |old: Replaced<'static, u8>| &*old;
        lock_map_key: |guard: RefMut<'static, u8, u8>| guard.key();
        lock_map_pair_mut: |guard: RefMut<'static, u8, u8>| guard.pair_mut();
        lock_map_mapped: |guard: MappedRef<'static, u8, u8, u8>| guard.value();
        lock_map_entry: |entry: Entry<'static, u8, u8>| entry.key();
    }

    #[cfg(target_os = "linux")]
    cannot_outlive! {
        shm_reader: |reader: hazptr_shm_cell::Reader| reader.load();
    }

    #[cfg(target_os = "linux")]
    twins!(
        out_of_an_update_of_a_shm_cell,
        "fn check(cell: hazptr_shm_cell::ShmCell, other: &[u8]) {
             let mut kept = other;
             cell.update(|old| { kept = ",
        ["other", "old"],
        "; old.to_vec() }); }"
    );
    twins!(
        atomic_load_and_its_hazard_pointer,
        "fn check(atomic: Atomic<u8>, mut hazard: HazardPointer, other: HazardPointer) {
             let loaded = atomic.load(&mut hazard);
             drop(",
        ["other", "hazard"],
        "); drop(loaded); }"
    );

    twins!(
        reader_loads_again,
        "fn check(mut reader: Reader<u8>, mut other: Reader<u8>) { let first = reader.load(); ",
        ["other", "reader"],
        ".load(); drop(first); }"
    );
    twins!(
        out_of_a_mapping_closure,
        "fn check(guard: Guard<'static, u8>, other: &'static u8) {
             let mut kept = other;
             Guard::map(guard, |part| { kept = ",
        ["other", "part"],
        "; part }); }"
    );
}

mod no_guard_outlives_its_container {
    cannot_outlive! {
        stack_drain: |stack: Stack<u8>| stack.drain();
        ms_queue_drain: |queue: MsQueue<u8>| queue.drain();
        queue_drain: |queue: Queue<u8>| queue.drain();
        list_map_get: |map: ListMap<u8, u8>| map.get(&0);
        list_map_remove: |map: ListMap<u8, u8>| map.remove(&0);
        list_map_item: |map: ListMap<u8, u8>| map.iter().next();
        list_set_get: |set: ListSet<u8>| set.get(&0);
        split_ordered_map_get: |map: SplitOrderedMap<u8, u8>| map.get(&0);
        split_ordered_map_insert: |map: SplitOrderedMap<u8, u8>| map.insert(0, 0);
        split_ordered_map_item: |map: SplitOrderedMap<u8, u8>| map.iter().next();
        hash_map_get: |map: HashMap<u8, u8>| map.get(&0);
        hash_map_take: |map: HashMap<u8, u8>| map.take(&0);
        hash_map_item: |map: HashMap<u8, u8>| map.iter().next();
        hash_map_item_mut: |map: HashMap<u8, u8>| map.iter_mut().next();
        hash_set_get: |set: HashSet<u8>| set.get(&0);
        inline_map_iter: |map: InlineMap<u8, u8>| map.iter();
        skip_map_get: |map: SkipMap<u8, u8>| map.get(&0);
        skip_map_item: |map: SkipMap<u8, u8>| map.iter().next();
        tree_map_get: |map: TreeMap<u8, u8>| map.get(&0);
        skip_set_get: |set: SkipSet<u8>| set.get(&0);
        lock_map_get: |map: LockMap<u8, u8>| map.get(&0);
        lock_map_mapped: |map: LockMap<u8, u8>| map.get_mut(&0).unwrap().map(|value| value);
        lock_map_entry: |map: LockMap<u8, u8>| map.entry(0);
        lock_map_item: |map: LockMap<u8, u8>| map.iter_mut().next();
        lock_set_get: |set: LockSet<u8>| set.get(&0);
        wrrm_cell_load: |cell: WrrmCell<u8>| cell.load();
        wrrm_cell_reader: |cell: WrrmCell<u8>| cell.reader();
        wrrm_cell_swap: |cell: WrrmCell<u8>| cell.swap(0);
        wrrm_map_get: |map: WrrmMap<u8, u8>| map.get(&0);
        narrowed_entry: |map: HashMap<u8, u8>| map.get(&0).map(Ref::into_value);
        mapped_guard: |cell: WrrmCell<(u8, u8)>| Guard::map(cell.load(), |pair| &pair.0);
    }
}

mod what_is_retired_is_send_and_static {
    refuses! {
        list_map_borrowed: [Static, Borrowed] |map: ListMap<u8, X>, x| map.insert(0, x);
        list_map_local: [Static, Local] |map: ListMap<X, u8>, x| map.remove(&x);
        split_ordered_map_borrowed: [Static, Borrowed] |map: SplitOrderedMap<X, u8>, x| map.remove(&x);
        split_ordered_map_local: [Static, Local] |map: SplitOrderedMap<u8, X>, x| map.insert(0, x);
        hash_map_borrowed: [Static, Borrowed] |map: HashMap<u8, X>, x| map.insert(0, x);
        hash_map_local: [Static, Local] |map: HashMap<X, u8>, x| map.remove(&x);
        wrrm_cell_borrowed: [Static, Borrowed] |cell: WrrmCell<X>, x| cell.store(x);
        wrrm_cell_local: [Static, Local] |cell: WrrmCell<X>, x| cell.store(x);
    }
}

twins!(
    a_reserve_error_hides_its_field,
    "fn check(error: hazptr_hash_map::TryReserveError) { let _ = error.",
    ["clone()", "0"],
    "; }"
);

twins!(
    a_reserve_error_has_no_helper_of_the_tables,
    "fn check(error: hazptr_hash_map::TryReserveError) -> String { error.",
    ["to_string", "raise"],
    "() }"
);
