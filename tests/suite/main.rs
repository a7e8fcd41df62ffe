//! Tests of labeld from outside: as a library, over gRPC and HTTP, and as a command.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, reason = "a test fails by panicking")]

mod cartography;
mod cluster;
mod command;
mod database;
mod durability;
mod feeds;
mod field;
mod files;
mod guards;
mod history;
mod http;
mod isolation;
mod kinds;
mod maps;
mod postgres;
mod process;
mod properties;
mod proxy;
mod recovery;
mod referee;
mod same_rules;
mod scaling;
mod screens;
mod service;
mod settings;
mod stillness;
mod streaming;
mod styles;
mod transcript;
mod transport;
mod upgrade;
mod watching;
