//! What a call adds to its caller's stack frame in a debug build.

#![cfg(all(debug_assertions, not(any(hazptr_loom, hazptr_tiny, miri))))]

use std::hint::black_box;

use hazptr_lock_map::LockMap;

/// A memoised recursion, which returns an address in its deepest frame.
fn deepest(memo: &LockMap<u64, usize>, depth: u64) -> usize {
    if let Some(known) = memo.get(&depth) {
        return *known;
    }
    let address = match depth {
        0 => std::ptr::from_ref(black_box(&depth)).addr(),
        _ => deepest(memo, depth - 1),
    };
    memo.insert(depth, address);
    address
}

#[test]
fn a_memoised_recursion_takes_little_stack_for_each_level() {
    let [shallow, deep] = [0, 100].map(|depth| deepest(&LockMap::new(), depth));
    let bytes = shallow.abs_diff(deep) / 100;
    println!("{bytes} bytes for each level");
    assert!(bytes <= 320);
}
