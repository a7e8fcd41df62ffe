//! Connects to PostgreSQL as psql does, for the store of a cluster and for `labeld load`.
//!
//! `parameters` reads the connection string and what stands in for it. `servers` and `encryption` turn that into the
//! driver's configuration, and an [`Address`] chooses among the servers.

mod address;
mod encryption;
mod error;
mod parameters;
mod password_file;
mod select;
mod servers;
mod service_file;

pub(crate) use address::{Address, Connection};
pub(crate) use error::{ConnectError, describe};
pub(crate) use select::Table;
pub(crate) use servers::Purpose;
