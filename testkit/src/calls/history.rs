//! Records what threads called and when, and hands that to a linearizability checker.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;

use todc_utils::{Action, History, Specification, WGLChecker};

use super::{Call, Instance, Model, Reply};

/// A finished call.
#[derive(Clone, Debug)]
pub struct Record {
    /// A tick before the call began.
    pub start: u64,
    /// A tick after it returned.
    pub end: u64,
    /// What was asked.
    pub call: Call,
    /// What was answered.
    pub reply: Reply,
}

/// A logical clock that all threads share.
#[derive(Debug, Default)]
pub struct Clock(AtomicU64);

impl Clock {
    /// Makes a call and records it.
    pub fn record(&self, instance: &Instance, call: Call) -> Record {
        let start = self.0.fetch_add(1, SeqCst);
        let reply = instance(call);
        let end = self.0.fetch_add(1, SeqCst);
        Record {
            start,
            end,
            call,
            reply,
        }
    }
}

/// Whether the calls can be put in one order that agrees with their ticks and with the [`Model`].
pub fn is_linearizable(records: &[Record]) -> bool {
    let mut events = Vec::new();
    // The ticks order each thread's calls, so every call can pose as a process of its own.
    for (process, record) in records.iter().enumerate() {
        events.push((record.start, (process, Action::Call(record.clone()))));
        events.push((record.end, (process, Action::Response(record.clone()))));
    }
    events.sort_unstable_by_key(|&(tick, _)| tick);
    let actions = events.into_iter().map(|(_, action)| action).collect();
    WGLChecker::<Model>::is_linearizable(History::from_actions(actions))
}

impl Specification for Model {
    type State = Self;
    type Operation = Record;

    fn init() -> Self {
        Self::default()
    }

    fn apply(record: &Record, state: &Self) -> (bool, Self) {
        let mut next = state.clone();
        (next.apply(record.call) == record.reply, next)
    }
}
