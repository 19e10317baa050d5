//! Every map and set extends from references to `Copy` types, owned or shared.

use std::collections::BTreeMap;

use hazptr::textbook::{ListMap, ListSet, SplitOrderedMap};
use hazptr::{HashMap, HashSet, InlineMap, SkipMap, SkipSet, TreeMap, TreeSet, WrrmMap};

macro_rules! check {
    ($first:expr, $second:expr, $whole:expr; $($container:ty),+) => {$(
        let mut container = <$container>::new();
        container.extend(&$first);
        (&container).extend(&$second);
        assert_eq!(container, <$container>::from($whole));
    )+};
}

#[test]
fn from_references() {
    check!(BTreeMap::from([(1, 'a'), (2, 'b')]), BTreeMap::from([(2, 'c')]), [(1, 'a'), (2, 'c')];
        HashMap<u8, char>, SplitOrderedMap<u8, char>, ListMap<u8, char>,
        InlineMap<u8, char>, SkipMap<u8, char>, TreeMap<u8, char>, WrrmMap<u8, char>);
    check!([1, 2], [2, 3], [1, 2, 3]; HashSet<u8>, ListSet<u8>, SkipSet<u8>, TreeSet<u8>);
}
