//! Transfers between the accounts of a `WrrmMap`, counted in a `WrrmCell`.

use std::collections::HashMap;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use hazptr_wrrm_map::{WrrmCell, WrrmMap};
use rand::RngExt;
use rand::rngs::SmallRng;

use super::Workload;
use crate::{Ledger, Tracked};

const ACCOUNTS: u64 = 6;
const TRANSFERS: u64 = 16;

/// The balances wrap, and add up to zero in every version.
pub(super) struct Bank {
    accounts: WrrmMap<u64, Tracked>,
    transfers: WrrmCell<Tracked>,
    bursts: AtomicU64,
}

impl Bank {
    pub(super) fn new(ledger: &Ledger) -> Self {
        Self {
            accounts: (0..ACCOUNTS).map(|key| (key, ledger.track(0))).collect(),
            transfers: WrrmCell::new(ledger.track(0)),
            bursts: AtomicU64::new(0),
        }
    }
}

fn assert_balanced(accounts: &HashMap<u64, Tracked>) {
    let total = accounts
        .values()
        .map(Tracked::get)
        .fold(0, u64::wrapping_add);
    assert_eq!(total, 0, "a snapshot shows half of a transfer");
}

impl Workload for Bank {
    fn burst(&self, rng: &mut SmallRng) {
        let first = self.accounts.snapshot();
        let (mut accounts, mut transfers) = (self.accounts.reader(), self.transfers.reader());
        for _ in 0..TRANSFERS {
            let amount: u64 = rng.random();
            let changes = [amount, amount.wrapping_neg()];
            let changes = changes.map(|change| (rng.random_range(0..ACCOUNTS), change));
            self.accounts.update(|accounts| {
                for (key, change) in changes {
                    accounts.insert(key, accounts[&key].plus(change));
                }
            });
            let before = self.transfers.update(|count| count.plus(1)).get();
            for _ in 0..8 {
                assert!(transfers.load().get() > before, "a reader is stale");
                assert!(self.transfers.load().get() > before, "a load is stale");
                assert_balanced(accounts.load());
            }
        }
        assert_balanced(&first);
        self.bursts.fetch_add(1, Relaxed);
    }

    fn audit(&self) -> usize {
        assert_balanced(&self.accounts.snapshot());
        let expected = self.bursts.load(Relaxed) * TRANSFERS;
        assert_eq!(self.transfers.load().get(), expected, "an update was lost");
        ACCOUNTS as usize + 1
    }
}
