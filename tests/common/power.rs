//! A switch's power supply, as its P4Runtime clients see it.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;

/// A TCP proxy. Without power it passes nothing, and closes no client's connection. With power again, it ends
/// an old connection only once its client sends something, as a restarted machine does with a reset.
pub struct Power {
    pub address: String,
    /// How often it has been switched. It is on while that is even.
    switchings: Arc<AtomicU64>,
}

impl Power {
    pub fn before(server: &str) -> Self {
        Self::at("127.0.0.1", server)
    }

    pub fn at(ip: &str, server: &str) -> Self {
        let listener = TcpListener::bind((ip, 0)).unwrap();
        let power = Self { address: listener.local_addr().unwrap().to_string(), switchings: Arc::default() };
        let server = server.to_owned();
        let switchings = power.switchings.clone();
        std::thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let era = switchings.load(SeqCst);
                if era.is_multiple_of(2)
                    && let Ok(server) = TcpStream::connect(&server)
                {
                    relay(&client, &server, true, era, switchings.clone());
                    relay(&server, &client, false, era, switchings.clone());
                }
            }
        });
        power
    }

    pub fn toggle(&self) {
        self.switchings.fetch_add(1, SeqCst);
    }
}

fn relay(from: &TcpStream, to: &TcpStream, is_from_client: bool, era: u64, switchings: Arc<AtomicU64>) {
    let [mut from, mut to] = [from, to].map(|stream| stream.try_clone().unwrap());
    _ = to.set_nodelay(true);
    std::thread::spawn(move || {
        let mut buffer = [0; 1 << 16];
        loop {
            let length = from.read(&mut buffer).unwrap_or(0);
            let now = switchings.load(SeqCst);
            if now != era && !is_from_client {
                return;
            }
            let is_over = match now == era {
                true => length == 0 || to.write_all(&buffer[..length]).is_err(),
                false => length == 0 || now.is_multiple_of(2),
            };
            if is_over {
                for stream in [from, to] {
                    _ = stream.shutdown(Shutdown::Both);
                }
                return;
            }
        }
    });
}
