//! Each provider over a socket, against a double that follows its reference.

mod chirp;
mod cloud;
mod examples;
mod gateway;
mod login;
mod onprem;
mod rig;
mod samples;
mod settings;
mod sinch;
mod sinch_conversation;
mod twilio;
