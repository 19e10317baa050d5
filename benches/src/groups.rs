//! The workloads, their subjects and their targets.

mod bare;
mod cell;
mod conditions;
mod footprint;
mod grow;
mod keys;
mod map;
mod maps;
#[cfg(unix)]
mod park;
mod queue;
mod queues;
mod reclaimer;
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
        map::hashed(options),
        grow::group(options),
        queue::queues(options),
        queue::stacks(options),
        map::ordered(options),
        bare::protect(options),
        bare::retire(options),
        map::latency(options),
        map::scale(),
        conditions::fences(options),
        conditions::crowd(),
        reclaimer::group(),
        stall::group(),
        #[cfg(unix)]
        park::group(),
        footprint::group(),
    ]
}
