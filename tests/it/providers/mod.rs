//! Each provider over a socket, against a double that follows its reference.

mod chirp;
mod cloud;
mod dialog360;
mod edge;
mod evolution;
mod examples;
mod expiry;
mod files;
mod gateway;
mod live;
mod login;
mod marketing;
mod onprem;
mod recipients;
mod replies;
mod rig;
mod samples;
mod settings;
mod simulated;
mod sinch;
mod sinch_conversation;
mod strays;
mod twilio;
mod twilio_sms;
mod waha;
