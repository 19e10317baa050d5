//! The workloads, their subjects and their targets.

mod bare;
mod cell;
#[cfg(feature = "maps")]
mod conditions;
#[cfg(feature = "trials")]
mod footprint;
#[cfg(feature = "maps")]
mod grow;
mod keys;
#[cfg(feature = "maps")]
mod map;
#[cfg(feature = "maps")]
mod maps;
#[cfg(all(feature = "trials", unix))]
mod park;
mod queue;
mod queues;
#[cfg(feature = "maps")]
mod reclaimer;
#[cfg(feature = "trials")]
mod stall;
mod wrrm_map;

use crate::options::Options;
use crate::plan::Group;

/// Every group, in the order of the report.
pub(crate) fn all(options: &Options) -> Vec<Group> {
    vec![
        cell::loads(options),
        cell::readers(options),
        wrrm_map::group(options),
        #[cfg(feature = "maps")]
        map::hashed(options),
        #[cfg(feature = "maps")]
        grow::group(options),
        queue::queues(options),
        queue::stacks(options),
        #[cfg(feature = "maps")]
        map::ordered(options),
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
        reclaimer::group(),
        #[cfg(feature = "trials")]
        stall::group(),
        #[cfg(all(feature = "trials", unix))]
        park::group(),
        #[cfg(feature = "trials")]
        footprint::group(),
    ]
}
