//! Operations on different keys share no cache line, on simulated cores.
//!
//! For all the figures: `HAZPTR_CORES=2,16,64 scripts/checked cores -- --nocapture`.

#![cfg(hazptr_hooks)]

use std::env;
use std::hash::{BuildHasherDefault, DefaultHasher};
use std::process::Command;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use hazptr_core::Domain;
use hazptr_core::sync::unordered::AtomicU64;
use hazptr_test_cores::{Phases, Traffic, simulate};

/// The same keys meet in a bucket in each run.
type Fixed = BuildHasherDefault<DefaultHasher>;

/// The most transfers of any one line per operation, at 64 threads.
const LIMIT: f64 = 0.01;
/// The same while a map doubles, as threads share that work.
const GROWTH_LIMIT: f64 = 0.2;
/// The keys of each thread.
const KEYS: u64 = 32;

const BRIEF: Phases = Phases {
    alone: 1_000,
    warm: 100,
    counted: 200,
};
/// A thread scans once in 4,000 retirements, which take 6,000 of these writes.
const THROUGH_SCANS: Phases = Phases {
    alone: 12_000,
    warm: 6_000,
    counted: 6_000,
};
/// The counted inserts double the map.
const DOUBLING: Phases = Phases {
    alone: 300,
    warm: 50,
    counted: 500,
};

/// Prints the traffic of `workload`, in a process of its own, and checks its hottest line.
fn check(is_right: fn(f64) -> bool, workload: impl Fn(usize) -> Traffic) {
    let thread = std::thread::current();
    let test = thread.name().expect("this is the test's own thread");
    if env::var_os("HAZPTR_ALONE").is_none() {
        let child = Command::new(env::current_exe().unwrap())
            .args([test, "--exact", "--nocapture"])
            .env("HAZPTR_ALONE", test)
            // glibc counts the real cores, and would put different threads' blocks side by side.
            .env("MALLOC_ARENA_MAX", "512")
            .output()
            .unwrap();
        eprint!("{}", String::from_utf8_lossy(&child.stderr));
        return assert!(child.status.success() && !child.stderr.is_empty());
    }
    stay_on_this_core();
    let mut policy = Domain::global().policy();
    // Simulated time is slow.
    policy.age = Duration::MAX;
    Domain::global().set_policy(policy).unwrap();
    for threads in env::var("HAZPTR_CORES").unwrap_or("64".into()).split(',') {
        let traffic = workload(threads.parse().expect("HAZPTR_CORES lists numbers"));
        eprintln!("{test}, {threads} threads: {traffic}");
        assert!(threads != "64" || is_right(traffic.hottest));
    }
}

/// One thread runs at a time, and waking the next takes several times as long on another core.
fn stay_on_this_core() {
    #[cfg(target_os = "linux")]
    // SAFETY: zeroes are an empty set, and the call is given its size.
    unsafe {
        let mut set = std::mem::zeroed();
        libc::CPU_SET(libc::sched_getcpu().max(0) as usize, &mut set);
        libc::sched_setaffinity(0, size_of_val(&set), &set);
    }
}

fn is_cool(transfers: f64) -> bool {
    transfers <= LIMIT
}

#[test]
fn a_planted_counter_is_hot() {
    let workload = |threads| {
        let (map, counter) = (hazptr_hash_map::HashMap::new(), AtomicU64::new(0));
        map.insert(0, 0);
        let traffic = simulate(threads, BRIEF, |_, _| {
            assert!(map.get(&0).is_some());
            counter.fetch_add(1, Relaxed);
        });
        assert_eq!(traffic.writer.map(|it| it.file()), Some(file!()));
        traffic
    };
    check(|transfers| transfers > 0.9, workload);
}

#[test]
fn cell_reads() {
    check(is_cool, |threads| {
        let cell = hazptr_wrrm_map::WrrmCell::new(7);
        simulate(threads, BRIEF, |_, _| assert_eq!(*cell.load(), 7))
    });
}

macro_rules! maps {
    ($($name:ident: $map:ty),*) => {$(
        mod $name {
            use super::*;

            /// It is sparse, so that few buckets hold the keys of two threads.
            fn filled(threads: usize) -> $map {
                let map = <$map>::with_capacity_and_hasher(64 * KEYS as usize * threads, Fixed::new());
                (0..KEYS * threads as u64).for_each(|key| _ = map.insert(key, key));
                map
            }

            #[test]
            fn reads() {
                check(is_cool, |threads| {
                    let map = filled(threads);
                    simulate(threads, BRIEF, |thread, call| {
                        assert!(map.get(&(thread * KEYS + call % KEYS)).is_some());
                    })
                });
            }

            /// Overwrites, removes and inserts each key in turn.
            #[test]
            fn writes() {
                check(is_cool, |threads| {
                    let map = filled(threads);
                    simulate(threads, THROUGH_SCANS, |thread, call| {
                        let key = thread * KEYS + call / 3 % KEYS;
                        match call % 3 {
                            1 => assert!(map.remove(&key).is_some()),
                            _ => _ = map.insert(key, call),
                        }
                    })
                });
            }

            #[test]
            fn growth() {
                check(|transfers| transfers <= GROWTH_LIMIT, |threads| {
                    let map = <$map>::default();
                    simulate(threads, DOUBLING, |thread, call| {
                        map.insert(thread << 32 | call, call);
                    })
                });
            }

            /// An operation is the whole life of a map of a dozen keys.
            #[test]
            fn short_lives() {
                check(is_cool, |threads| {
                    simulate(threads, BRIEF, |_, _| {
                        let map = <$map>::default();
                        (0..12).for_each(|key| _ = map.insert(key, key));
                    })
                });
            }
        }
    )*};
}

maps!(
    hash_map: hazptr_hash_map::HashMap<u64, u64, Fixed>,
    inline_map: hazptr_hash_map::InlineMap<u64, u64, Fixed>,
    lock_map: hazptr_lock_map::LockMap<u64, u64, Fixed>
);

mod tree_map {
    use hazptr_tree_map::TreeMap;

    use super::*;

    /// Each thread has the leaves of so many keys, which is all of an inner node.
    const SPAN: u64 = 4_096;

    fn filled(threads: usize) -> TreeMap<u64, u64> {
        TreeMap::from_iter((0..SPAN * threads as u64).map(|key| (key, key)))
    }

    #[test]
    fn reads() {
        check(is_cool, |threads| {
            let map = filled(threads);
            simulate(threads, BRIEF, |thread, call| {
                assert!(map.get(&(thread * SPAN + call)).is_some())
            })
        });
    }

    #[test]
    fn overwrites() {
        check(
            |transfers| transfers <= GROWTH_LIMIT,
            |threads| {
                let map = filled(threads);
                simulate(threads, BRIEF, |thread, call| {
                    assert!(
                        map.insert(thread * SPAN + SPAN / 2 + call % KEYS, call)
                            .is_some()
                    );
                })
            },
        );
    }

    /// All threads write one leaf, so its link moves. Each write has to win against all others, and loses to each
    /// at most about once.
    #[test]
    fn a_hot_leaf() {
        const PHASES: Phases = Phases {
            alone: 10,
            warm: 2,
            counted: 5,
        };

        check(
            |transfers| transfers <= 4.0 * 64.0,
            |threads| {
                let map = TreeMap::from_iter((0..8).map(|key| (key, 0)));
                let calls = std::sync::atomic::AtomicU64::new(0);
                let traffic = simulate(threads, PHASES, |thread, _| {
                    map.update(&(thread % 8), |count| count + 1);
                    calls.fetch_add(1, Relaxed);
                });
                assert_eq!(map.values().sum::<u64>(), calls.into_inner());
                traffic
            },
        );
    }
}
