//! The HTTP interface, the console and `--pcap`, against real calls.

mod access;
mod browser;
mod calls;
pub mod capture;
pub mod client;
mod console;
mod groups;
mod lab;
mod metrics;
pub mod phone;
mod service;
