//! A message from its queue row to its result: gates, claims, leases and changes of status.

mod caps;
pub(super) mod claim;
pub(super) mod control;
pub(super) mod gates;
pub(super) mod lanes;
mod leases;
pub(super) mod lines;
pub(super) mod listener;
mod moves;
pub(super) mod overdue;
pub(super) mod poll;
mod processes;
mod refused;
pub(super) mod repairs;
pub(super) mod settle;
pub(super) mod sync_sends;
pub(super) mod withdraw;
