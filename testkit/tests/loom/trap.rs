//! Wait-free protection. Under loom a reader asks for help after one failed validation.

use std::cell::Cell;

use hazptr_core::{Domain, HazardPointer, Retired, pool};

use crate::harness::{in_one_step, model, model_with, race, scan_at_every_retirement};
use crate::link::Link;

fn read(link: &Link, hazard: &mut HazardPointer) -> u64 {
    // SAFETY: `write` helps readers before it retires, so `hazard` names a live value.
    unsafe { (*hazard.protect_wait_free(&link.ptr)).get() }
}

fn read_once(link: &Link) -> u64 {
    read(link, &mut HazardPointer::new())
}

fn write(link: &Link, number: u64) -> u64 {
    let old = link.unlink(number);
    Domain::global().help_readers(&link.ptr);
    // SAFETY: the node is from the pool and unlinked, and waiting readers have been answered.
    in_one_step(|| unsafe { Domain::global().retire_object(Retired::pooled(old)) });
    number
}

#[test]
fn one_writer_answers_a_reader() {
    let seen = model(|| {
        scan_at_every_retirement();
        let link = Link::new();
        race([&|| read_once(&link), &|| write(&link, 1) + write(&link, 2)])[0]
    });
    assert_eq!(seen, [0, 1, 2].into());
}

#[test]
fn two_writers_answer_a_reader() {
    let seen = model_with(1, || {
        scan_at_every_retirement();
        let link = Link::new();
        race([&|| read_once(&link), &|| write(&link, 1), &|| {
            write(&link, 2)
        }])[0]
    });
    assert_eq!(seen, [0, 1, 2].into());
}

#[test]
fn a_writer_answers_only_the_requests_for_its_link() {
    let seen = model(|| {
        let (link, other) = (Link::new(), Link::new());
        let read_both = || {
            let mut hazard = HazardPointer::new();
            (read(&link, &mut hazard), read(&other, &mut hazard))
        };
        let unlinked = Cell::new(None);
        let write_both = || {
            unlinked.set(Some(in_one_step(|| [other.unlink(10), link.unlink(1)])));
            Domain::global().help_readers(&link.ptr);
            (0, 0)
        };
        let [seen, _] = race([&read_both, &write_both]);
        for node in unlinked.take().unwrap() {
            // SAFETY: the node is unlinked, and the reader has ended.
            unsafe { pool::destroy(node) };
        }
        seen
    });
    assert_eq!(seen, [(0, 0), (0, 10), (1, 10)].into());
}
