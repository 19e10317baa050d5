//! The linearizability check has to reject containers that are right on one thread only.
//!
//! Each is the model behind a lock, with one operation split into two steps, as a careless
//! implementation would split it. The same container with nothing split has to pass.

use std::sync::Mutex;

use hazptr_testkit::calls::{Call, Instance, Model, Op, Reply, subjects};
use hazptr_testkit::steps::step;
use hazptr_testkit::{Schedule, Seed};

use crate::linearizability::search;

/// A way to carry out a call on the shared state.
type Method = fn(&Mutex<Model>, Call) -> Reply;

fn atomically(state: &Mutex<Model>, call: Call) -> Reply {
    step();
    state.lock().unwrap().apply(call)
}

/// Takes the reply from one look at the state, and makes the change in another.
fn check_then_act(state: &Mutex<Model>, call: Call) -> Reply {
    let reply = state.lock().unwrap().clone().apply(call);
    atomically(state, call);
    reply
}

/// Installs a changed copy by a store, where a CAS is needed.
fn copy_then_store(state: &Mutex<Model>, call: Call) -> Reply {
    let mut copy = state.lock().unwrap().clone();
    let reply = copy.apply(call);
    step();
    *state.lock().unwrap() = copy;
    reply
}

/// Overwrites in two steps, so that the key is absent in between.
fn remove_then_insert(state: &Mutex<Model>, call: Call) -> Reply {
    let op = Op::Remove;
    let old = atomically(state, Call { op, ..call });
    atomically(state, call);
    old
}

fn instance(flawed: Op, method: Method) -> Instance {
    let state = Mutex::default();
    Box::new(move |call| match call.op == flawed {
        true => method(&state, call),
        false => atomically(&state, call),
    })
}

macro_rules! rejected {
    ($($test:ident: $subject:ident, $op:ident, $method:ident;)*) => {$(
        #[test]
        #[cfg_attr(miri, ignore = "it needs many histories")]
        fn $test() {
            let (mut subject, seed) = (subjects::$subject(), Seed::from_env());
            subject.build = |_, _| instance(Op::$op, atomically);
            assert_eq!(search(&subject, Schedule::Turns, &seed).err(), None);
            subject.build = |_, _| instance(Op::$op, $method);
            assert!(search(&subject, Schedule::Turns, &seed).is_err());
        }
    )*};
}

rejected! {
    a_stack_that_loses_pushes: stack, PushFront, copy_then_store;
    a_queue_that_repeats_pops: ms_queue, Pop, check_then_act;
    a_map_whose_overwrite_leaves_a_gap: list_map, Insert, remove_then_insert;
    a_set_whose_inserts_both_win: list_set, Add, check_then_act;
    a_cell_that_loses_updates: wrrm_cell, Increase, copy_then_store;
    a_snapshot_map_that_loses_updates: wrrm_map, Exchange, copy_then_store;
}
