//! Joins the client's state machine to TCP and the clock.

use std::io;
use std::time::Instant;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpStream, ToSocketAddrs};
use tokio::time::timeout;

use super::client::{Client, ClientSettings, Failure, Registered};

/// A connection to a server. The registration lasts as long as this does.
pub struct Session {
    stream: TcpStream,
    client: Client,
}

/// Connects to a server and registers.
pub async fn register(
    server: impl ToSocketAddrs,
    settings: ClientSettings,
) -> Result<(Registered, Session), Failure> {
    let limit = settings.timeout;
    let attempt = async {
        let client = Client::new(Instant::now(), settings);
        let mut session = Session { stream: TcpStream::connect(server).await?, client };
        session.stream.set_nodelay(true)?;
        loop {
            session.send().await?;
            match session.client.outcome() {
                Some(outcome) => return Ok((outcome?, session)),
                None => session.receive().await?,
            }
        }
    };
    timeout(limit, attempt).await.unwrap_or(Err(Failure::Timeout))
}

impl Session {
    /// Answers the server's pings until the connection ends, and says why it did.
    pub async fn hold(mut self) -> Failure {
        loop {
            if let Err(failure) = self.receive().await.and(self.send().await) {
                return failure;
            }
        }
    }

    async fn send(&mut self) -> Result<(), Failure> {
        Ok(self.stream.write_all(&self.client.poll_transmit()).await?)
    }

    async fn receive(&mut self) -> Result<(), Failure> {
        let mut buffer = [0; 512];
        let length = self.stream.read(&mut buffer).await?;
        if length == 0 {
            return Err(Failure::Connection("the server closed the connection".into()));
        }
        self.client.handle_input(Instant::now(), &buffer[..length]);
        Ok(())
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        Self::Connection(error.to_string())
    }
}
