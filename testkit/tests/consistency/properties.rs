//! On one thread each container does what std's does, and drops every value exactly once.

use hazptr_core::Domain;
use hazptr_testkit::calls::{Call, KEYS, Model, Subject};
use hazptr_testkit::hashers::Shape;
use hazptr_testkit::{Ledger, Seed, alone, depth, for_each_subject};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::{Config, RngSeed, TestRunner};

mod entries;
mod particular;
mod traits;

/// Runs `property` on generated inputs. Each gets a ledger, which has to be empty afterwards.
fn for_all<S: Strategy>(inputs: S, property: impl Fn(S::Value, &Ledger)) {
    let seed = Seed::from_env();
    let config = Config {
        cases: if cfg!(miri) { 2 } else { depth(48) as u32 },
        rng_seed: RngSeed::Fixed(seed.0),
        failure_persistence: None,
        ..Config::default()
    };
    let result = TestRunner::new(config).run(&inputs, |input| {
        let ledger = Ledger::new();
        property(input, &ledger);
        ledger.assert_live(0);
        Ok(())
    });
    result.unwrap_or_else(|error| panic!("{error}"));
}

/// Keys with values, some of the keys repeated.
fn pairs() -> impl Strategy<Value = Vec<(u64, u64)>> {
    vec((0..2 * KEYS, 0..4_u64), 0..2 * KEYS as usize)
}

fn shapes() -> impl Strategy<Value = Shape> {
    select(&Shape::ALL[..])
}

/// Asserts what is alive once all garbage is gone. It holds only in a test that runs alone, as
/// another test's hazard pointer may name a recycled address.
#[track_caller]
fn assert_live_after_reclaim(ledger: &Ledger, expected: usize) {
    Domain::global().reclaim();
    ledger.assert_live(expected);
}

fn calls_match_std(subject: &Subject) {
    // Adding is the most frequent, so that containers grow between two calls that empty them.
    let op = prop_oneof![
        6 => Just(subject.atomic[0]),
        12 => select(subject.atomic.clone()),
        1 => select(subject.ops()),
    ];
    let key = prop_oneof![0..4_u64, 0..4 * KEYS];
    let call = (op, key, 1..1_u64 << 32).prop_map(|(op, key, value)| Call { op, key, value });
    let steps = vec((call, proptest::bool::weighted(0.05)), 0..300);
    alone(|| {
        for_all((shapes(), steps), |(shape, steps), ledger| {
            let (instance, mut model) = ((subject.build)(shape, ledger.clone()), Model::default());
            for (call, audit) in steps {
                assert_eq!(instance(call), model.apply(call), "{call:?}");
                if audit {
                    assert_live_after_reclaim(ledger, subject.values_in(model.size()));
                }
            }
            assert_eq!(instance(subject.inspect()), model.apply(subject.inspect()));
        });
    });
}

for_each_subject!(calls_match_std);
