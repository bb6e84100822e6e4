//! Each provider over a socket, against a double that follows its reference.

mod chirp;
mod cloud;
mod edge;
mod examples;
mod expiry;
mod gateway;
mod live;
mod login;
mod onprem;
mod recipients;
mod rig;
mod samples;
mod settings;
mod sinch;
mod sinch_conversation;
mod twilio;
