//! The user's code panics, at each of its calls in turn.

use std::iter;
use std::panic::{self, AssertUnwindSafe};

use hazptr_testkit::calls::Op::*;
use hazptr_testkit::calls::subjects;

use crate::support::events::{Event, interrupt, observe, report};
use crate::support::race::Context;
use crate::support::{
    Call, Element, Family, Model, Shape, Subject, Witness, assert_live, live, reclaim, retire,
    scan_every, scans, select_hashes,
};

struct Planned;

/// Runs `work` once for each of its events that `counts`, with a panic there.
fn panic_at_each(counts: fn(Event) -> bool, mut work: impl FnMut()) {
    for point in 0.. {
        let _context = Context(|| format!("a panic at call {point}"));
        let mut reached = false;
        let fail = || {
            reached = true;
            // This does not print a message.
            panic::resume_unwind(Box::new(Planned))
        };
        interrupt::<_, ()>(point, counts, fail, &mut work);
        if !reached {
            return assert!(point > 0, "nothing could panic");
        }
    }
}

/// Returns `None` after the planned panic, and passes any other on.
fn attempt<T>(work: impl FnOnce() -> T) -> Option<T> {
    match panic::catch_unwind(AssertUnwindSafe(work)) {
        Ok(result) => Some(result),
        Err(payload) if payload.is::<Planned>() => None,
        Err(payload) => panic::resume_unwind(payload),
    }
}

/// Runs `work` where it cannot panic.
fn calmly<T>(work: impl FnOnce() -> T) -> T {
    observe(|_| {}, work)
}

/// Long enough for a table to grow and shrink, or a leaf to split and merge, and for scans on the way.
fn script(subject: &Subject) -> Vec<Call> {
    let keys = if subject.separates {
        8
    } else if subject.family == Family::Keyed && (!subject.hashes || subject.copies) {
        4
    } else {
        16
    };
    let middle = [
        Get.at(1),
        Read.at(1),
        subject.adding(1, 9),
        Insert.with(1, 9),
        Insert.with(50, 9),
        GetOrInsertWith.with(51, 9),
        Update.with(2, 1),
        UpdateOrInsert.with(2, 9),
        UpdateOrInsert.with(52, 9),
        RemoveIf.with(50, 9),
        Toggle.with(53, 9),
        Toggle.with(53, 9),
        Take.at(51),
        Reclaim.call(),
        Reserve.of(40),
        Entries.call(),
        Duplicate.call(),
        PopFirst.call(),
        Retain.of(0),
        Shrink.call(),
    ];
    let calls: Vec<_> = (0..keys)
        .map(|key| subject.adding(key, key))
        .chain(middle)
        .chain((1..keys).map(|key| subject.deleting(key)))
        .chain([
            subject.adding(60, 9),
            subject.adding(61, 9),
            Clear.call(),
            subject.adding(62, 9),
            subject.adding(63, 9),
            subject.deleting(62),
        ])
        .collect();
    subject.supported(&calls)
}

/// After the panic, each key is as it was before the operation or as it would be after it.
fn run_script(subject: &Subject, script: &[Call]) {
    let (container, mut model) = (subject.empty(), Model::default());
    for &call in script {
        let before = model.clone();
        let expected = model.apply(call);
        if let Some(answer) = attempt(|| container.run(call)) {
            assert_eq!(answer, expected, "{call:?}");
            continue;
        }
        let seen = Model::holding(subject.family, container.contents());
        let keys = [&before, &model, &seen].map(Model::entries).concat();
        for (key, _) in keys {
            let allowed = [before.get(key), model.get(key)];
            assert!(
                allowed.contains(&seen.get(key)),
                "key {key} after a panic in {call:?}"
            );
        }
        model = seen;
    }
    assert_eq!(calmly(|| container.contents()), model.entries());
    attempt(|| drop(container));
}

/// std's `HashMap`, and so each copy of a `WrrmMap`, leaks what follows a destructor that panics.
fn may_panic(subject: &Subject) -> fn(Event) -> bool {
    match subject.name {
        "WrrmMap" => |event| event.is_callback() && event != Event::Drop,
        _ => Event::is_callback,
    }
}

fn a_panic_in_any_operation_drops_everything_once(subject: &Subject) {
    scan_every(4);
    select_hashes(Shape::Colliding);
    let script = script(subject);
    panic_at_each(may_panic(subject), || {
        run_script(subject, &script);
        assert_live(0);
    });
}

#[test]
fn a_panic_in_a_destructor_of_a_wrrm_map_drops_nothing_twice() {
    let test = || {
        let subject = &subjects::wrrm_map();
        let script = script(subject);
        panic_at_each(
            |event| event == Event::Drop,
            || run_script(subject, &script),
        );
        // This still reports a value that was dropped twice.
        assert_live(live());
    };
    if let Some(child) = hazptr_testkit::run_alone(&[("LSAN_OPTIONS", "detect_leaks=0")], test) {
        assert!(
            child.status.success(),
            "{}",
            String::from_utf8_lossy(&child.stderr)
        );
    }
}

fn a_panic_while_building_or_consuming_drops_everything_once(subject: &Subject) {
    let elements = |keys: std::ops::Range<u64>| {
        keys.map(|key| {
            report(Event::Closure);
            Element::new(key)
        })
    };
    panic_at_each(may_panic(subject), || {
        attempt(|| {
            let mut container = subject.collect(elements(0..9));
            container.add_all(elements(7..12));
            container.delete(3);
            // Part is consumed, and the iterator drops the rest.
            container.into_elements().nth(2);
        });
        assert_live(0);
    });
}

fn extend_keeps_what_came_before_its_iterator_panicked(subject: &Subject) {
    for len in [0, 1, 100] {
        let mut container = subject.empty();
        let failure = iter::from_fn(|| panic::resume_unwind(Box::new(Planned)));
        let elements = (0..len).rev().map(Element::new).chain(failure);
        assert!(attempt(|| container.add_all(elements)).is_none());
        let mut keys = Vec::from_iter(container.into_elements().map(|element| element.key()));
        keys.sort_unstable();
        assert!(keys.into_iter().eq(0..len), "{len} elements");
        assert_live(0);
    }
}

/// So many that a hashed map sorts them first.
fn a_large_container_drops_the_rest_after_a_panic(subject: &Subject) {
    let len = if cfg!(hazptr_tiny) { 100 } else { 70_000 };
    let failing = Element::on_drop(len, || panic::resume_unwind(Box::new(Planned)));
    let container = subject.collect(iter::once(failing).chain((0..len).rev().map(Element::new)));
    assert!(attempt(|| drop(container)).is_none());
    assert_live(0);
}

fn a_scan_finishes_after_a_panic_and_later_scans_run(subject: &Subject) {
    let container = subject.empty();
    let witnesses = [(); 6].map(|()| Witness::default());
    let mut guards = Vec::new();
    for (key, witness) in (0..).zip(&witnesses) {
        guards.push(retire(&container, witness.element(key)));
        let fail = || panic::resume_unwind(Box::new(Planned));
        guards.push(retire(&container, Element::on_drop(key + 10, fail)));
    }
    drop(guards);
    assert!(attempt(reclaim).is_none(), "the panic was swallowed");
    assert!(witnesses.iter().all(Witness::saw_the_drop));

    scan_every(4);
    let (before, witness) = (scans(), Witness::default());
    drop(retire(&container, witness.element(0)));
    (0..100).for_each(|key| drop(retire(&container, Element::new(key))));
    assert!(scans() > before && witness.saw_the_drop());
}

/// A second panic during unwinding would abort the process.
fn a_destructor_may_panic_in_a_scan_while_the_thread_unwinds(subject: &Subject) {
    let container = subject.empty();
    let fail = || panic::resume_unwind(Box::new(Planned));
    drop(retire(&container, Element::on_drop(0, fail)));
    let unwound = attempt(move || {
        let _dropped_by_the_panic = container;
        fail();
    });
    assert!(unwound.is_none());
    assert_live(0);
}

on!(all:
    a_panic_in_any_operation_drops_everything_once,
    a_panic_while_building_or_consuming_drops_everything_once,
);
on!(maps, sets:
    extend_keeps_what_came_before_its_iterator_panicked,
    a_large_container_drops_the_rest_after_a_panic,
    a_scan_finishes_after_a_panic_and_later_scans_run,
    a_destructor_may_panic_in_a_scan_while_the_thread_unwinds,
);
