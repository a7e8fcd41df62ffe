//! A client of one daemon, or of any nodes of a cluster.
//!
//! Once it has connected, a call that fails for a passing reason is tried again, on the next node
//! if there is one, for up to a minute. No batch is applied twice.
//!
//! ```
//! use labeld::client::{Client, Lifetime};
//! use labeld::{Edit, Feature, Settings};
//!
//! # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! # let server = labeld::server::Server::start(Default::default()).await?;
//! # let address = server.address().to_string();
//! let client = Client::connect([address]).await?;
//! let mut harbour = client.session("harbour");
//! harbour.create(&Settings::default(), Lifetime::Stored).await?;
//!
//! let answer = harbour.apply([Edit::Upsert(Feature::new("ship", 3.0, 4.0).with_text("Peking"))]).await?;
//! assert_eq!(answer.update.labels[0].feature().text(), Some("Peking"));
//! # Ok(()) }
//! ```

mod error;
mod link;
mod pipeline;
mod replies;
mod session;
mod watch;

use std::sync::Arc;

pub use error::{Error, ErrorKind};
use link::Link;
pub use link::Options;
pub use pipeline::{Answers, Batches};
pub use replies::{Answer, Progress, SessionInfo, Update};
pub use session::Session;
pub use watch::{Event, Watch};

pub use crate::session::Restart;
pub use crate::store::format::Lifetime;
use crate::wire::pb;

/// A connection. Clones share it.
#[derive(Clone)]
pub struct Client(Arc<Link>);

impl Client {
    /// Connects to the first of the addresses that answers. Each is `HOST:PORT` or a URL.
    pub async fn connect(addresses: impl IntoIterator<Item = impl AsRef<str>>) -> Result<Self, Error> {
        Self::connect_with(addresses, Options::default()).await
    }

    /// The same, with a token or TLS.
    pub async fn connect_with(
        addresses: impl IntoIterator<Item = impl AsRef<str>>,
        options: Options,
    ) -> Result<Self, Error> {
        let addresses: Vec<_> = addresses.into_iter().map(|address| address.as_ref().to_owned()).collect();
        Link::connect(addresses, options).await.map(|link| Self(Arc::new(link)))
    }

    /// A handle for calls about one session, which need not exist yet.
    pub fn session(&self, name: &str) -> Session {
        Session::new(self.0.clone(), name)
    }

    /// The sessions whose names start with `prefix`, in the order of their names.
    pub async fn sessions(&self, prefix: &str) -> Result<Vec<SessionInfo>, Error> {
        let (mut sessions, mut request) =
            (Vec::new(), pb::ListSessionsRequest { prefix: prefix.into(), ..Default::default() });
        loop {
            let page = self
                .0
                .call(&request, |mut stub, request| async move { stub.list_sessions(request).await })
                .await?
                .into_inner();
            for session in page.sessions {
                sessions.push(SessionInfo::read(Some(session))?);
            }
            if page.next_page_token.is_empty() {
                return Ok(sessions);
            }
            request.page_token = page.next_page_token;
        }
    }

    /// Whether the node in use says that it is serving. This is asked only once.
    pub async fn is_serving(&self) -> Result<bool, Error> {
        self.0.is_serving().await
    }
}
