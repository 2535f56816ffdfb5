//! What each thread keeps on a bridge from one call to the next.

use std::cell::RefCell;
use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, Weak};

use rpbridge::{Bridge, Lock, OneWire};

use crate::args::lock;

/// What one thread holds on one bridge.
#[derive(Default)]
pub struct Held {
    /// The handles whose single steps have reserved a 1-Wire bus, by bus.
    pub onewire: HashMap<u8, OneWire>,
    /// The locks, oldest first. They all have the same holder.
    pub locks: Vec<Lock>,
}

type Table = Mutex<HashMap<u64, Held>>;

/// A bridge, and what the threads hold on it. A thread's entry is dropped when the thread ends.
#[derive(Clone)]
pub struct PerThread {
    table: Arc<Table>,
    bridge: Bridge,
}

impl PerThread {
    pub fn new(bridge: Bridge) -> Self {
        let table = Arc::default();
        Self { table, bridge }
    }

    /// The bridge as the calling thread uses it: as the holder, if it has a lock.
    pub fn bridge(&self) -> Bridge {
        let id = THREAD_ID.with(|id| *id);
        match lock(&self.table)
            .get(&id)
            .and_then(|held| held.locks.last())
        {
            Some(lock) => Bridge::clone(lock),
            None => self.bridge.clone(),
        }
    }

    /// The bridge with no lock, for an object that must have a client of its own.
    pub fn unlocked_bridge(&self) -> &Bridge {
        &self.bridge
    }

    /// Drops what all threads hold.
    pub fn clear(&self) {
        let held = std::mem::take(&mut *lock(&self.table));
        drop(held);
    }

    /// Gives `act` what the calling thread holds. It must not block, because the table is locked.
    pub fn with<T>(&self, act: impl FnOnce(&mut Held) -> T) -> T {
        let id = THREAD_ID.with(|id| *id);
        // This fails in an exit handler. The entry then lasts until the bridge is closed.
        let _ = ON_EXIT.try_with(|on_exit| on_exit.register(&self.table));
        act(lock(&self.table).entry(id).or_default())
    }
}

static NEXT_THREAD_ID: AtomicU64 = AtomicU64::new(0);

thread_local! {
    static THREAD_ID: u64 = NEXT_THREAD_ID.fetch_add(1, Ordering::Relaxed);
    static ON_EXIT: OnExit = const { OnExit(RefCell::new(Vec::new())) };
}

/// The tables in which the thread has an entry, each with the id of the process that made it.
struct OnExit(RefCell<Vec<(Weak<Table>, u32)>>);

impl OnExit {
    fn register(&self, table: &Arc<Table>) {
        let (mut tables, table) = (self.0.borrow_mut(), Arc::downgrade(table));
        if !tables.iter().any(|(known, _)| known.ptr_eq(&table)) {
            tables.retain(|(known, _)| known.strong_count() > 0);
            tables.push((table, std::process::id()));
        }
    }
}

impl Drop for OnExit {
    fn drop(&mut self) {
        let id = THREAD_ID.with(|id| *id);
        for (table, process) in self.0.take() {
            // When a child of fork() exits, it must not write to its parent's bridges.
            if process == std::process::id()
                && let Some(table) = table.upgrade()
            {
                let held = lock(&table).remove(&id);
                drop(held);
            }
        }
    }
}
