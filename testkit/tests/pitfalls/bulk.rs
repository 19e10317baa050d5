//! Operations on everything at once, at sizes that meet every resize.

use hazptr_testkit::calls::Op::*;

use crate::support::race::{Context, Intruder, busiest, race};
use crate::support::{Element, Model, Subject, assert_live};

fn bulk_operations_work_at_every_size(subject: &Subject) {
    let calls = subject.supported(&[
        Duplicate.call(),
        Retain.of(0),
        Shrink.call(),
        TakeAll.call(),
        Clear.call(),
    ]);
    // A tiny build meets as many resizes much sooner.
    for len in 0..=if cfg!(hazptr_tiny) { 70 } else { 300 } {
        let _context = Context(|| format!("{len} elements"));
        // Half is collected and half is added later. From the top down is cheap for a list.
        let mut container = subject.collect((len / 2..len).rev().map(Element::new));
        container.add_all((0..len / 2).rev().map(Element::new));
        let mut model = Model::default();
        for key in (0..len).rev() {
            model.apply(subject.adding(key, key));
        }
        assert_eq!(container.contents(), model.entries());
        for &call in &calls {
            assert_eq!(container.run(call), model.apply(call), "{call:?}");
            assert_eq!(container.contents(), model.entries(), "after {call:?}");
        }
        drop(container);

        let mut keys = Vec::from_iter(
            subject
                .filled(len)
                .into_elements()
                .map(|element| element.key()),
        );
        keys.sort_unstable();
        assert!(keys.into_iter().eq(0..len));
        assert_live(0);
    }
}

fn clear_races_with_growth(subject: &Subject) {
    let adds: Vec<_> = (0..if subject.copies { 6 } else { 20 })
        .map(|key| Add.with(key, 0))
        .collect();
    let script = [&adds[3..], &[Reclaim.call()]].concat();
    race(
        subject,
        Intruder::Thread,
        &adds[..3],
        &[Clear.call()],
        &script,
    );
    for index in busiest(subject, &adds, 2) {
        let script = [Clear.call(), Reclaim.call(), Add.with(100, 0)];
        race(
            subject,
            Intruder::Thread,
            &adds[..index],
            &[adds[index]],
            &script,
        );
    }
}

on!(all: bulk_operations_work_at_every_size);
on!(keyed: clear_races_with_growth);
