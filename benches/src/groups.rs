//! The workloads, their subjects and their targets.

mod bare;
#[cfg(feature = "maps")]
mod barriers;
#[cfg(feature = "maps")]
mod batch;
#[cfg(feature = "maps")]
mod bustle;
mod cell;
#[cfg(feature = "maps")]
mod conditions;
#[cfg(feature = "maps")]
mod counters;
#[cfg(feature = "trials")]
mod footprint;
#[cfg(feature = "maps")]
mod grow;
mod keys;
#[cfg(feature = "maps")]
mod map;
#[cfg(feature = "maps")]
mod maps;
#[cfg(feature = "maps")]
mod ordered;
#[cfg(all(feature = "trials", unix))]
mod park;
#[cfg(feature = "maps")]
mod pool;
mod queue;
mod queues;
#[cfg(feature = "maps")]
mod reclaimer;
#[cfg(feature = "maps")]
mod registry;
#[cfg(target_os = "linux")]
mod shm;
#[cfg(feature = "trials")]
mod stall;
#[cfg(feature = "maps")]
mod whole;
mod wrrm_map;

use crate::options::Options;
use crate::plan::Group;

/// Every group, in the order of the report.
pub(crate) fn all(options: &Options) -> Vec<Group> {
    vec![
        cell::loads(options),
        cell::readers(options),
        cell::stores(),
        wrrm_map::group(options),
        #[cfg(target_os = "linux")]
        shm::group(),
        #[cfg(feature = "maps")]
        map::hashed(options),
        #[cfg(feature = "maps")]
        grow::group(options),
        #[cfg(feature = "maps")]
        counters::group(options),
        #[cfg(feature = "maps")]
        registry::group(options),
        #[cfg(feature = "maps")]
        batch::group(),
        #[cfg(feature = "maps")]
        whole::group(),
        #[cfg(feature = "maps")]
        bustle::group(),
        queue::queues(options),
        queue::bounded(options),
        queue::stacks(options),
        queue::with_work(options),
        #[cfg(feature = "maps")]
        map::ordered(options),
        #[cfg(feature = "maps")]
        map::skip(options),
        bare::protect(options),
        bare::retire(options),
        #[cfg(feature = "maps")]
        map::latency(options),
        #[cfg(feature = "maps")]
        map::scale(),
        #[cfg(feature = "maps")]
        conditions::fences(options),
        #[cfg(feature = "maps")]
        conditions::crowd(),
        #[cfg(feature = "maps")]
        pool::group(),
        #[cfg(feature = "maps")]
        reclaimer::group(),
        #[cfg(feature = "maps")]
        barriers::group(),
        #[cfg(feature = "trials")]
        stall::group(),
        #[cfg(all(feature = "trials", unix))]
        park::group(),
        #[cfg(feature = "trials")]
        footprint::group(),
    ]
}
