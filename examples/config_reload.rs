//! Readers keep serving from a `WrrmMap` while a writer replaces it.
//!
//! ```text
//! cargo run --release --example config_reload
//! ```
//!
//! Each release moves every route to new servers. No request waits for a reload, sees half of one,
//! or goes back to an older release.

use std::collections::HashMap;
use std::sync::Barrier;
use std::thread;
use std::time::Duration;

use hazptr::{Domain, WrrmMap};

const READERS: usize = 3;
const RELEASES: u32 = if cfg!(test) { 20 } else { 200 };
const PATHS: [&str; 3] = ["/", "/login", "/search"];

struct Route {
    release: u32,
    server: String,
}

/// Stands in for parsing a configuration file.
fn load_routes(release: u32) -> HashMap<&'static str, Route> {
    let route = |path| Route {
        release,
        server: format!("app-{release}.internal{path}"),
    };
    PATHS.map(|path| (path, route(path))).into()
}

/// Serves until the last release is live. Returns the number of requests and of reloads seen.
fn serve(routes: &WrrmMap<&'static str, Route>) -> (u64, u32) {
    let mut reader = routes.reader();
    let (mut requests, mut reloads, mut last) = (0, 0, 0);
    while last < RELEASES {
        // One load for each request, so that all of its lookups see the same version.
        let routes = reader.load();
        let release = routes["/"].release;
        assert!(release >= last, "an older release came back");
        for path in PATHS {
            assert_eq!(routes[path].release, release, "half of a reload was seen");
            assert!(routes[path].server.ends_with(path));
        }
        requests += 1;
        reloads += u32::from(release > last);
        last = release;
    }
    (requests, reloads)
}

fn main() {
    let routes = WrrmMap::from(load_routes(0));
    let start = Barrier::new(READERS + 1);

    thread::scope(|scope| {
        for reader in 1..=READERS {
            let (routes, start) = (&routes, &start);
            scope.spawn(move || {
                start.wait();
                let (requests, reloads) = serve(routes);
                println!("reader {reader} served {requests} requests across {reloads} reloads");
            });
        }
        start.wait();
        for release in 1..=RELEASES {
            thread::sleep(Duration::from_millis(1));
            routes.replace(load_routes(release));
        }
    });

    // Each reader holds back one version at most, however slow it is.
    let stats = Domain::global().stats();
    println!(
        "{} of {RELEASES} old versions are freed, and {} were being read at the last reload",
        stats.reclaimed, stats.pending
    );
    assert!(stats.pending <= READERS);
    println!(
        "/login now goes to {}",
        routes.get("/login").unwrap().server
    );
}

#[test]
fn its_checks_hold() {
    main();
}
