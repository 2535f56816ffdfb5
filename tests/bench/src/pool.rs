//! Many clients that pipeline, on one thread.

use std::os::fd::AsRawFd;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Token};

use crate::raw::{GPIO_SET, RawClient};
use crate::rig::TIMEOUT;
use crate::{Result, ensure};

/// Commands that each client keeps unanswered: twice what the daemon has in flight.
const DEPTH: usize = 256;

/// Clients that send [`GPIO_SET`] as fast as it is answered.
#[derive(Debug)]
pub struct ClientPool {
    poll: Poll,
    clients: Vec<RawClient>,
}

impl ClientPool {
    /// Connects `count` clients to each node.
    pub fn connect(nodes: &[PathBuf], count: usize) -> Result<Self> {
        let (poll, mut clients) = (Poll::new()?, Vec::new());
        for node in nodes.iter().cycle().take(nodes.len() * count) {
            let client = RawClient::open(node)?;
            client.stream.set_nonblocking(true)?;
            let fd = client.stream.as_raw_fd();
            poll.registry().register(
                &mut SourceFd(&fd),
                Token(clients.len()),
                Interest::READABLE,
            )?;
            clients.push(client);
        }
        Ok(Self { poll, clients })
    }

    /// Each client's answers a second over `span`.
    pub fn rates(&mut self, span: Duration) -> Result<Vec<f64>> {
        let counts = self.run(usize::MAX, span)?;
        let rate = |count| count as f64 / span.as_secs_f64();
        Ok(counts.into_iter().map(rate).collect())
    }

    /// Has each client run `quota` commands.
    pub fn work(&mut self, quota: usize) -> Result {
        let counts = self.run(quota, 10 * TIMEOUT)?;
        ensure!(counts.iter().all(|&n| n == quota), "the work is not done");
        Ok(())
    }

    /// Returns the answers that each client got within `span`. None is in flight afterwards.
    fn run(&mut self, quota: usize, span: Duration) -> Result<Vec<usize>> {
        let end = Instant::now() + span;
        let mut answered = vec![0; self.clients.len()];
        let top_up = |client: &mut RawClient, answered: usize| {
            let room = DEPTH.min(quota - answered) - client.in_flight();
            (0..room).for_each(|_| client.queue(&GPIO_SET));
        };
        for client in &mut self.clients {
            top_up(client, 0);
            client.flush()?;
        }
        let (mut events, mut busy) = (Events::with_capacity(1024), self.clients.len());
        while busy > 0 {
            self.poll.poll(&mut events, Some(TIMEOUT))?;
            ensure!(!events.is_empty(), "no answer");
            for Token(index) in events.iter().map(|event| event.token()) {
                let client = &mut self.clients[index];
                // One read takes the answers to a whole pipeline.
                let Some(answers @ 1..) = client.receive()? else {
                    continue;
                };
                if Instant::now() < end {
                    answered[index] += answers;
                    top_up(client, answered[index]);
                }
                client.flush()?;
                busy -= usize::from(client.in_flight() == 0);
            }
        }
        Ok(answered)
    }
}
