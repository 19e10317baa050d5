//! Sessions by their tokens, and the order in which they expire.
//!
//! A change of two maps is not atomic, so one of them has the last word. `by_token` says whether a session is
//! alive, and `expiry` only says when to look at it again.

use std::sync::Arc;
use std::time::{Duration, Instant};

use hazptr::{HashMap, TreeMap};

pub(crate) type Token = u128;

struct Session {
    user: Arc<str>,
    deadline: Instant,
}

#[derive(Default)]
pub(crate) struct Sessions {
    by_token: HashMap<Token, Session>,
    /// One reminder for each session. The token tells equal deadlines apart.
    expiry: TreeMap<(Instant, Token), ()>,
}

impl Sessions {
    pub(crate) fn open(&self, user: &str, now: Instant, lifetime: Duration) -> Token {
        let token = rand::random();
        let user = user.into();
        let deadline = now + lifetime;
        self.by_token.insert(token, Session { user, deadline });
        self.expiry.insert((deadline, token), ());
        token
    }

    /// Gives a session that is alive a new lifetime, and returns its user.
    pub(crate) fn renew(&self, token: Token, now: Instant, lifetime: Duration) -> Option<Arc<str>> {
        // The closure may run again, so it only makes a value. `update` never brings a removed key back.
        let session = self.by_token.update(&token, |session| Session {
            user: Arc::clone(&session.user),
            deadline: if now < session.deadline {
                now + lifetime
            } else {
                session.deadline
            },
        })?;
        (now < session.deadline).then(|| Arc::clone(&session.user))
    }

    /// Tells whether there was such a session. Its reminder stays until it is due.
    pub(crate) fn close(&self, token: Token) -> bool {
        self.by_token.remove(&token).is_some()
    }

    /// Removes the sessions whose time is up, and counts them.
    pub(crate) fn expire(&self, now: Instant) -> usize {
        let mut expired = 0;
        while let Some(reminder) = self.expiry.pop_front_if(|&(due, _), ()| due <= now) {
            let &(_, token) = reminder.key();
            // The test and the removal are one step, so a renewal that races with them is not lost.
            let removed = self
                .by_token
                .remove_if(&token, |_, session| session.deadline <= now);
            if removed.is_some() {
                expired += 1;
            } else if let Some(renewed) = self.by_token.get(&token) {
                self.expiry.insert((renewed.deadline, token), ());
            }
        }
        expired
    }

    pub(crate) fn len(&self) -> usize {
        self.by_token.len()
    }
}
