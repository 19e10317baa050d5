//! The rows and their targets. This file is compiled twice: in `today` and in `release`.

use std::hash::BuildHasher;
use std::sync::Arc;
use std::sync::mpsc::{self, Sender};
use std::thread;
use std::time::{Duration, Instant};

use foldhash::fast::FixedState;

use super::{BoundedQueue, Domain, HashMap, InlineMap, LockMap, Queue, SkipMap, Stack, WrrmCell};
use crate::Kind::{Barriers, Delay, IdleReaders, Pool, Speed, WakeUps};
use crate::bursts::{GETS_IN_BURST, LOADS_IN_BURST, POOL_THREADS, WARM_UP, beside, pool, slowly};
use crate::measure::{self, rare_cost, speed, speed_on, steadily};
use crate::work::compute;
use crate::{Figure, Kind, Row};

const KEYS: u64 = 1_024;
/// The keys of a panel, of which half are present.
const PANEL_KEYS: u64 = 200_000;

type Hashed<V> = HashMap<u64, V, FixedState>;
type Inline = InlineMap<u64, u64, FixedState>;
type Locked = LockMap<u64, u64, FixedState>;
type Skip = SkipMap<u64, u64>;

/// The speed of `$operation` on a full map. The maps share no trait.
macro_rules! on_map {
    ($type:ty, |$map:ident, $key:ident| $operation:expr) => {
        || {
            let $map: $type = filled(plain);
            speed(|number| {
                let $key = key(number);
                $operation
            })
        }
    };
}

/// The speed of an iterator's steps, which starts again at its end.
macro_rules! walk {
    ($type:ty, |$entry:ident| $value:expr) => {
        || {
            let map: $type = filled(plain);
            let mut entries = std::iter::repeat(&map).flatten();
            speed(|_| entries.next().map(|$entry| $value))
        }
    };
}

/// The speed of two threads on a map of 100,000 keys, with this percentage of inserts and removals.
macro_rules! mixed {
    ($type:ty, $writes:literal) => {
        || {
            let map: $type = (0..PANEL_KEYS).step_by(2).map(|key| (key, key)).collect();
            speed_on(2, |number| {
                let (key, choice) = draw(number, PANEL_KEYS, 200);
                match choice / $writes {
                    0 => map.insert(key, key).is_some(),
                    1 => map.remove(&key).is_some(),
                    _ => map.get(&key).is_some(),
                }
            })
        }
    };
}

/// The speed of two threads that push and pop in turn, with this many nanoseconds of work after each call.
macro_rules! pairs {
    ($new:expr, $work:literal) => {
        || {
            let pile = $new;
            speed_on(2, |number| {
                _ = pile.push(number);
                compute($work);
                let popped = pile.pop().unwrap();
                compute($work);
                popped
            })
        }
    };
}

#[rustfmt::skip]
pub(crate) const ROWS: &[Row] = &[
    row("strings/1-map/1t", Speed, 0.95, || overwrites::<1, KEYS>(1)),
    row("strings/1-map/2t", Speed, 0.95, || overwrites::<1, KEYS>(2)),
    row("strings/16-maps/1t", Speed, 0.8, || overwrites::<16, KEYS>(1)),
    row("strings/16-maps/2t", Speed, 0.8, || overwrites::<16, KEYS>(2)),
    row("strings/10000-maps/1t", Speed, 0.6, || overwrites::<10_000, 4>(1)),
    row("strings/10000-maps/2t", Speed, 0.6, || overwrites::<10_000, 4>(2)),

    row("plain/HashMap/overwrite", Speed, 0.97, on_map!(Hashed<u64>, |map, key| map.insert(key, key).is_some())),
    row("plain/InlineMap/overwrite", Speed, 0.97, on_map!(Inline, |map, key| map.insert(key, key).is_some())),
    row("plain/SkipMap/overwrite", Speed, 0.97, on_map!(Skip, |map, key| map.insert(key, key).is_some())),
    row("plain/HashMap/remove+insert", Speed, 0.97, on_map!(Hashed<u64>, |map, key| { map.remove(&key); map.insert(key, key); })),
    row("plain/InlineMap/remove+insert", Speed, 0.97, on_map!(Inline, |map, key| { map.remove(&key); map.insert(key, key); })),
    row("plain/SkipMap/remove+insert", Speed, 0.97, on_map!(Skip, |map, key| { map.remove(&key); map.insert(key, key); })),
    row("plain/Stack/push+pop", Speed, 0.97, stack),
    row("plain/Queue/push+pop", Speed, 0.97, queue),
    row("plain/WrrmCell/store", Speed, 0.97, || on_cell(|cell, number| cell.store(number))),
    row("plain/WrrmCell/store_deferred", Speed, 0.97, || on_cell(|cell, number| cell.store_deferred(number))),

    row("read/HashMap", Speed, 0.97, on_map!(Hashed<u64>, |map, key| *map.get(&key).unwrap())),
    row("read/InlineMap", Speed, 0.97, on_map!(Inline, |map, key| map.get(&key).unwrap())),
    row("read/LockMap", Speed, 0.97, on_map!(Locked, |map, key| *map.get(&key).unwrap())),
    row("read/SkipMap", Speed, 0.97, on_map!(Skip, |map, key| *map.get(&key).unwrap())),
    row("read/WrrmCell", Speed, 0.97, || on_cell(|cell, _| *cell.load())),
    row("read/Reader", Speed, 0.97, reader),

    row("walk/HashMap", Speed, 0.97, walk!(Hashed<u64>, |entry| *entry)),
    row("walk/InlineMap", Speed, 0.97, walk!(Inline, |entry| entry.1)),
    row("walk/LockMap", Speed, 0.97, walk!(Locked, |entry| *entry)),
    row("walk/SkipMap", Speed, 0.97, walk!(Skip, |entry| *entry)),
    row("walk/SkipMap/backwards", Speed, 0.97, backwards),

    row("mixed/InlineMap/2%", Speed, 0.97, mixed!(Inline, 2)),
    row("mixed/InlineMap/50%", Speed, 0.97, mixed!(Inline, 50)),
    row("mixed/HashMap/2%", Speed, 0.97, mixed!(Hashed<u64>, 2)),
    row("mixed/HashMap/50%", Speed, 0.97, mixed!(Hashed<u64>, 50)),
    row("mixed/LockMap/2%", Speed, 0.97, mixed!(Locked, 2)),
    row("mixed/LockMap/50%", Speed, 0.97, mixed!(Locked, 50)),
    row("mixed/SkipMap/2%", Speed, 0.97, mixed!(Skip, 2)),
    row("mixed/SkipMap/50%", Speed, 0.97, mixed!(Skip, 50)),
    row("mixed/registry", Speed, 0.97, registry),
    row("mixed/counters", Speed, 0.97, counters),

    row("pairs/Queue/0ns", Speed, 0.97, pairs!(Queue::new(), 0)),
    row("pairs/Queue/100ns", Speed, 0.97, pairs!(Queue::new(), 100)),
    row("pairs/BoundedQueue/0ns", Speed, 0.97, pairs!(BoundedQueue::new(1_024), 0)),
    row("pairs/Stack/0ns", Speed, 0.97, pairs!(Stack::new(), 0)),
    row("pairs/Stack/500ns", Speed, 0.97, pairs!(Stack::new(), 500)),
    row("pipe/BoundedQueue", Speed, 0.97, pipe),

    row("idle-readers/insert", IdleReaders, 3.0, rare_insert),
    row("idle-readers/store", IdleReaders, 3.0, rare_store),

    row("pool/WrrmCell", Pool, 1.5, pool_of_loads),
    row("pool/SkipMap", Pool, 1.5, pool_of_gets),

    row("barriers/steady/plain", Barriers, 100.0, || barriers_beside_a_steady_reader(plain)),
    row("barriers/steady/strings", Barriers, 100.0, || barriers_beside_a_steady_reader(string)),
    row("barriers/bursts/plain", Barriers, 100.0, || barriers_of_map(1, plain)),
    row("barriers/bursts/strings", Barriers, 100.0, || barriers_of_map(1, string)),
    row("barriers/pool/plain", Barriers, 2_000.0, || barriers_of_map(POOL_THREADS, plain)),
    row("barriers/pool/strings", Barriers, 2_000.0, || barriers_of_map(POOL_THREADS, string)),
    row("barriers/pool/slow-store", Barriers, 2_000.0, barriers_of_slow_store),

    row("wake-ups/busy-writer", WakeUps, 200.0, wake_ups_beside_writer),
    row("wake-ups/held-guard", WakeUps, 2.0, wake_ups_beside_guard),

    row("delay/short-guard", Delay, 20.0, || longest_delay(&[1, 2, 3, 5, 8].repeat(4))),
    row("delay/long-guard", Delay, 1_000.0, || longest_delay(&[2_500])),
];

const fn row(name: &'static str, kind: Kind, target: f64, turn: fn() -> Figure) -> Row {
    Row {
        name,
        kind,
        target,
        turn,
    }
}

fn plain() -> u64 {
    1
}

fn string() -> String {
    String::from("a value that owns its allocation")
}

/// Visits all the keys, out of order.
fn key(number: u64) -> u64 {
    number.wrapping_mul(389) % KEYS
}

fn filled<Map: FromIterator<(u64, V)>, V>(value: fn() -> V) -> Map {
    (0..KEYS).map(|key| (key, value())).collect()
}

fn overwrites<const MAPS: u64, const LEN: u64>(threads: u64) -> Figure {
    let new_map = |_| (0..LEN).map(|key| (key, string())).collect();
    let maps: Vec<Hashed<String>> = (0..MAPS).map(new_map).collect();
    speed_on(threads, |number| {
        let map = &maps[(number % MAPS) as usize];
        let old = map.insert(key(number / MAPS) % LEN, string());
        assert!(old.is_some(), "a key went missing");
    })
}

/// A random index below `indices`, and a random choice below `choices`.
fn draw(number: u64, indices: u64, choices: u64) -> (u64, u64) {
    let random = FixedState::default().hash_one(number);
    let index = ((random >> 32) * indices) >> 32;
    (index, ((random & 0xffff) * choices) >> 16)
}

fn registry() -> Figure {
    let names = Vec::from_iter((0..20_000).map(|index| format!("session:{index:024}")));
    let object = || Arc::new([0_u64; 8]);
    let present = names.iter().step_by(2);
    let map: HashMap<_, _> = present.map(|name| (name.clone(), object())).collect();
    speed_on(2, |number| {
        let (index, choice) = draw(number, names.len() as u64, 20);
        let name = &names[index as usize];
        match choice {
            0 => drop(map.insert(name.clone(), object())),
            1 => drop(map.remove(name)),
            _ => drop(map.get(name).map(|object| Arc::clone(&object))),
        }
    })
}

fn counters() -> Figure {
    let map: Inline = filled(plain);
    speed_on(2, |number| map.update(&key(number), |count| count + 1))
}

fn backwards() -> Figure {
    let map: Skip = filled(plain);
    let mut entries = std::iter::repeat(&map).flat_map(|map| map.iter().rev());
    speed(|_| entries.next().map(|entry| *entry))
}

/// The speed of a consumer, beside a producer that keeps trying.
fn pipe() -> Figure {
    let queue = BoundedQueue::new(1_024);
    let pop = |_| loop {
        if let Some(item) = queue.pop() {
            return item;
        }
    };
    beside(steadily(|number| _ = queue.push(number)), || speed(pop))
}

fn stack() -> Figure {
    let stack = Stack::new();
    speed(|number| {
        stack.push(number);
        stack.pop().unwrap()
    })
}

fn queue() -> Figure {
    let queue = Queue::new();
    speed(|number| {
        queue.push(number);
        queue.pop().unwrap()
    })
}

fn on_cell<R>(operation: impl Fn(&WrrmCell<u64>, u64) -> R) -> Figure {
    let cell = WrrmCell::new(plain());
    speed(|number| operation(&cell, number))
}

fn reader() -> Figure {
    let cell = WrrmCell::new(plain());
    let mut reader = cell.reader();
    speed(|_| *reader.load())
}

fn rare_insert() -> Figure {
    let map: Hashed<String> = filled(string);
    beside_idle_readers(|| drop(map.insert(0, string())))
}

fn rare_store() -> Figure {
    let cell = WrrmCell::new(string());
    beside_idle_readers(|| cell.store(string()))
}

fn beside_idle_readers(write: impl Fn()) -> Figure {
    let alone = rare_cost(&write);
    let unrelated = Arc::new(WrrmCell::new(string()));
    let mut readers: Vec<_> = (0..10_000).map(|_| unrelated.owned_reader()).collect();
    for reader in &mut readers {
        reader.load();
    }
    let beside = rare_cost(&write);
    Figure::Slowdown { beside, alone }
}

fn pool_of_loads() -> Figure {
    let cell = WrrmCell::new(plain());
    slowdown(|| pool(POOL_THREADS, LOADS_IN_BURST, |_| *cell.load()))
}

fn pool_of_gets() -> Figure {
    let map: Skip = filled(plain);
    let get = |number| *map.get(&key(number)).unwrap();
    slowdown(|| pool(POOL_THREADS, GETS_IN_BURST, get))
}

fn slowdown(cost: impl Fn() -> f64) -> Figure {
    let alone = cost();
    let beside = beside_slow_store(cost);
    Figure::Slowdown { beside, alone }
}

/// The writer has a cell of its own, so it reaches the readers only through the domain.
fn beside_slow_store<R>(main: impl FnOnce() -> R) -> R {
    let unrelated = WrrmCell::new(string());
    beside(slowly(|_| unrelated.store(string())), main)
}

fn barriers_of_map<V: Send + Sync + 'static>(threads: usize, value: fn() -> V) -> Figure {
    let map: Hashed<V> = filled(value);
    let write = |number| drop(map.insert(key(number), value()));
    let get = |number| map.get(&key(number)).is_some();
    beside(steadily(write), || {
        barriers_during(|| pool(threads, GETS_IN_BURST, get))
    })
}

fn barriers_beside_a_steady_reader<V: Send + Sync + 'static>(value: fn() -> V) -> Figure {
    let map: Hashed<V> = filled(value);
    let write = |number| drop(map.insert(key(number), value()));
    beside(steadily(write), || {
        barriers_during(|| speed(|number| map.get(&key(number)).is_some()))
    })
}

fn barriers_of_slow_store() -> Figure {
    let cell = WrrmCell::new(plain());
    let load = |_| *cell.load();
    beside_slow_store(|| barriers_during(|| pool(POOL_THREADS, LOADS_IN_BURST, load)))
}

/// Runs `work` twice, and counts during the second run.
fn barriers_during<R>(work: impl Fn() -> R) -> Figure {
    work();
    let before = Domain::global().stats().barriers;
    let began = Instant::now();
    work();
    let calls = Domain::global().stats().barriers - before;
    Figure::Plain(calls as f64 / began.elapsed().as_secs_f64())
}

fn wake_ups_beside_writer() -> Figure {
    let map: Hashed<String> = filled(string);
    let write = |number| drop(map.insert(key(number), string()));
    beside(steadily(write), || {
        thread::sleep(WARM_UP);
        measure::wake_ups(Duration::from_secs(1))
    })
}

fn wake_ups_beside_guard() -> Figure {
    let map: Hashed<String> = filled(string);
    let _guard = map.get(&0).unwrap();
    map.remove(&0);
    thread::sleep(Duration::from_secs(3));
    measure::wake_ups(Duration::from_secs(3))
}

/// Sends the time at which it drops.
struct Timed(Sender<Instant>);

impl Drop for Timed {
    fn drop(&mut self) {
        // Nobody listens to a value that is too late.
        _ = self.0.send(Instant::now());
    }
}

/// The most milliseconds from a removed value's last guard to its drop, or infinity after two seconds.
fn longest_delay(milliseconds_held: &[u64]) -> Figure {
    let map = Hashed::default();
    let (sender, drops) = mpsc::channel();
    let mut longest = Duration::ZERO;
    for &held in milliseconds_held {
        map.insert(0, Timed(sender.clone()));
        let guard = map.get(&0).unwrap();
        map.remove(&0);
        thread::sleep(Duration::from_millis(held));
        let released = Instant::now();
        drop(guard);
        let Ok(dropped) = drops.recv_timeout(Duration::from_secs(2)) else {
            return Figure::Plain(f64::INFINITY);
        };
        assert!(dropped >= released, "a value dropped under its guard");
        longest = longest.max(dropped - released);
    }
    Figure::Plain(longest.as_secs_f64() * 1e3)
}
