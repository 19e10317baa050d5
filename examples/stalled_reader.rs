//! Garbage stays flat while a reader sleeps.
//!
//! ```text
//! cargo run --release --example stalled_reader
//! ```
//!
//! A reader takes an entry of a `HashMap` and sleeps while its key is overwritten a million times.
//! A lock would stop the writer, and epochs would keep every value. A hazard pointer keeps one.

use std::sync::mpsc;
use std::thread;

use hazptr::{Domain, HashMap};

const ROUNDS: u64 = 10;
const WRITES_PER_ROUND: u64 = if cfg!(test) { 5_000 } else { 100_000 };

fn main() {
    let domain = Domain::global();
    let map = HashMap::new();
    map.insert("key", [0_u64; 8]);

    thread::scope(|scope| {
        // Guards are `Send`, so the reader can be handed its entry.
        let entry = map.get("key").expect("it was just inserted");
        let (alarm, sleep) = mpsc::channel::<()>();
        let reader = scope.spawn(move || {
            // This returns when `alarm` is dropped.
            sleep.recv().unwrap_err();
            *entry
        });

        println!("   writes  garbage     peak  peak KiB    bound");
        let mut writes = 0;
        for _ in 0..ROUNDS {
            for _ in 0..WRITES_PER_ROUND {
                writes += 1;
                map.insert("key", [writes; 8]);
            }
            let stats = domain.stats();
            let (peak, kib) = (stats.peak_pending, stats.peak_pending_bytes / 1024);
            let (garbage, bound) = (stats.pending, stats.bound);
            println!("{writes:9}{garbage:9}{peak:9}{kib:10}{bound:9}");
            assert!(peak <= bound && (bound as u64) < ROUNDS * WRITES_PER_ROUND);
        }

        domain.reclaim();
        assert_eq!(domain.stats().pending, 1);
        println!("After a full scan only the sleeping reader's entry is left.");

        drop(alarm);
        assert_eq!(reader.join().unwrap(), [0; 8]);
    });

    domain.reclaim();
    assert_eq!(domain.stats().pending, 0);
    println!("The reader woke to find its value intact, and now that is freed too.");
}

#[test]
fn its_checks_hold() {
    main();
}
