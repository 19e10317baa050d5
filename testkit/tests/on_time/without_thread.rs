//! What holds when there is no reclaimer, or when it is blocked.

use std::time::Duration;

use hazptr_core::{Domain, use_fences};
use hazptr_test_plugin::{Item, Subject};
use hazptr_testkit::Ledger;
use hazptr_testkit::adapters::HashMapKind;

use crate::programs::assert_a_reader_keeps_no_inherited_garbage;
use crate::support::{
    always_prompt_after_inserts, assert_starts_no_thread, block_the_reclaimer, burst,
    change_policy, in_a_process, in_a_process_with, item, leaked, on_a_thread, pass_through, pause,
    remove_guarded,
};

fn assert_removals_drop<C: Subject>() {
    let ledger = Ledger::new();
    let container = leaked::<C>();
    for number in 0..always_prompt_after_inserts::<C>() {
        pass_through::<C>(container, item(&ledger, number));
        ledger.assert_live(0);
    }
}

fn assert_a_new_key_drops_a_leftover<C: Subject>() {
    let (container, ledger) = (leaked::<C>(), Ledger::new());
    drop(remove_guarded::<C>(container, item(&ledger, 0)));
    ledger.assert_live(1);
    C::put(container, 1, Item::from(1));
    ledger.assert_live(0);
}

/// Writes each of many containers in one burst, and never again.
fn assert_garbage_is_bounded<C: Subject>() {
    const COUNT: usize = 500;

    change_policy(|policy| policy.count = COUNT);
    let ledger = Ledger::new();
    for _ in 0..50 {
        let container = leaked::<C>();
        for _ in 0..100 {
            pass_through::<C>(container, item(&ledger, 0));
            assert!(ledger.live() <= COUNT, "{} values live", ledger.live());
        }
    }
}

/// Leaves one value in each of many containers, which no call of its own container could drop.
fn assert_leftovers_are_bounded<C: Subject>() {
    const COUNT: usize = 200;

    change_policy(|policy| policy.count = COUNT);
    let ledger = Ledger::new();
    for _ in 0..10 * COUNT {
        drop(remove_guarded::<C>(leaked::<C>(), item(&ledger, 0)));
        assert!(ledger.live() <= 2 * COUNT, "{} values live", ledger.live());
    }
    let stats = Domain::global().stats();
    assert!(stats.pending <= stats.bound, "{stats:?}");
}

/// Asserts all that has to hold in a process that has no reclaimer.
pub(crate) fn assert_does_without<C: Subject>() {
    assert_starts_no_thread(|| {
        assert_removals_drop::<C>();
        assert_a_new_key_drops_a_leftover::<C>();
        assert_garbage_is_bounded::<C>();
        assert_leftovers_are_bounded::<C>();
    });
}

fn after_use_fences<C: Subject>() {
    in_a_process(|| {
        use_fences();
        assert_does_without::<C>();
    });
}

fn with_fences_from_the_environment<C: Subject>() {
    in_a_process_with(&[("HAZPTR_FENCE_ONLY", "1")], assert_does_without::<C>);
}

fn with_no_age_limit<C: Subject>() {
    in_a_process(|| {
        change_policy(|policy| policy.age = Duration::MAX);
        assert_does_without::<C>();
    });
}

fn while_the_reclaimer_is_blocked<C: Subject>() {
    in_a_process(|| {
        let _gate = block_the_reclaimer();
        assert_removals_drop::<C>();
        assert_garbage_is_bounded::<C>();
        assert_leftovers_are_bounded::<C>();
    });
}

fn a_write_drops_what_an_exited_thread_left<C: Subject>() {
    in_a_process(|| {
        use_fences();
        let (container, ledger) = (leaked::<C>(), Ledger::new());
        drop(on_a_thread(|| {
            remove_guarded::<C>(container, item(&ledger, 0))
        }));
        C::put(container, 1, Item::from(1));
        ledger.assert_live(0);
    });
}

for_each_guarded!(
    after_use_fences,
    with_fences_from_the_environment,
    with_no_age_limit,
    while_the_reclaimer_is_blocked,
    a_write_drops_what_an_exited_thread_left,
);

fn a_new_key_drops_the_end_of_a_burst<C: Subject>() {
    in_a_process(|| {
        use_fences();
        let (container, ledger) = (leaked::<C>(), Ledger::new());
        burst::<C>(container, &ledger);
        pause();
        C::put(container, 1, Item::from(1));
        ledger.assert_live(0);
    });
}

fn writes_drop_the_garbage_of_a_record_that_a_reader_took_over<C: Subject>() {
    in_a_process(|| {
        use_fences();
        assert_a_reader_keeps_no_inherited_garbage::<C>();
    });
}

for_each_keyed!(
    a_new_key_drops_the_end_of_a_burst,
    writes_drop_the_garbage_of_a_record_that_a_reader_took_over,
);

#[test]
fn threads_that_come_and_go_do_not_pile_up_garbage() {
    const COUNT: usize = 200;

    in_a_process(|| {
        change_policy(|policy| policy.count = COUNT);
        let (_gate, ledger) = (block_the_reclaimer(), Ledger::new());
        for _ in 0..100 {
            on_a_thread(|| {
                for _ in 0..20 {
                    let container = leaked::<HashMapKind>();
                    drop(remove_guarded::<HashMapKind>(container, item(&ledger, 0)));
                }
            });
            assert!(ledger.live() <= 2 * COUNT, "{} values live", ledger.live());
        }
    });
}
