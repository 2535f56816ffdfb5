//! Guards that keep buses, pins or the ADC across several transactions.

use std::ops::{Deref, DerefMut};
use std::time::Duration;

use crate::ops::lock::{self, Held};
use crate::{Bridge, Client, Resource, Result};

/// A lock on some resources, which ends when this is dropped.
///
/// It dereferences to a [`Bridge`] whose handles are the holder. Those of the original bridge, and
/// other programs, wait for the locked resources up to their [limit](Bridge::set_wait_limit).
///
/// ```
/// use rpbridge::{Bridge, Pin, Resource};
///
/// let bridge = Bridge::open("sim")?;
/// let lock = bridge.lock(&[Resource::Pin(Pin(30)), Resource::I2c(0)])?;
/// lock.output(Pin(30), true)?;
/// lock.i2c(0)?.write(0x48, &[0x03])?;
/// lock.unlock()?;
/// # Ok::<(), rpbridge::Error>(())
/// ```
///
/// The holder's handles are all one [`Client`], so a call that waits holds up the others, and a
/// lock that one of them takes does not exclude the rest. Their transactions are still whole, and
/// each [`Spi`](crate::Spi) keeps its own settings. A handle that outlives the lock goes on without
/// it.
#[derive(Debug)]
#[must_use = "the lock ends when this is dropped"]
pub struct Lock {
    claim: Claim,
    holder: Bridge,
}

/// A handle whose bus, pin or ADC is locked until this is dropped. It dereferences to the handle.
///
/// ```
/// let mut i2c = rpbridge::Bridge::open("sim")?.i2c(0)?;
/// let mut limit = [0; 2];
///
/// let mut locked = i2c.lock()?;
/// locked.write(0x48, &[0x03])?;
/// locked.read(0x48, &mut limit)?;
/// drop(locked);
/// assert_eq!(limit, [0x50, 0x00]);
/// # Ok::<(), rpbridge::Error>(())
/// ```
#[derive(Debug)]
#[must_use = "the lock ends when this is dropped"]
pub struct Locked<'a, H> {
    pub(crate) claim: Claim,
    pub(crate) handle: &'a mut H,
}

impl Bridge {
    /// Locks all of `resources` at once, so that two such calls cannot deadlock.
    ///
    /// # Errors
    /// `Busy`, naming the holder, if the [wait limit](Self::set_wait_limit) passes first.
    /// `InvalidInput` if there is no resource or the board lacks one. `Unsupported` if the daemon
    /// or kernel module is too old for locks.
    pub fn lock(&self, resources: &[Resource]) -> Result<Lock> {
        let client = self.client()?;
        client.run(Lock::take(&client, resources))
    }

    /// As [`lock`](Self::lock), without blocking the thread.
    ///
    /// # Errors
    /// Those of [`lock`](Self::lock).
    pub async fn lock_async(&self, resources: &[Resource]) -> Result<Lock> {
        Lock::take(&self.client()?, resources).await
    }

    /// The locks of all clients, in this program and in others.
    ///
    /// # Errors
    /// Those of [`client`](Self::client) and of [`ops::lock::list`](lock::list).
    pub fn locks(&self) -> Result<Vec<Held>> {
        let client = self.client()?;
        client.run(lock::list(client.port()))
    }
}

impl Lock {
    async fn take(client: &Client, resources: &[Resource]) -> Result<Self> {
        Ok(Self {
            claim: Claim::take(client, resources).await?,
            holder: client.bridge().with_holder(client),
        })
    }

    /// Ends the lock, and waits until another program could take it. Dropping it does not wait.
    ///
    /// # Errors
    /// Those of [any command](crate::ops#errors).
    pub fn unlock(self) -> Result<()> {
        self.claim.unlock()
    }
}

impl Deref for Lock {
    type Target = Bridge;

    fn deref(&self) -> &Bridge {
        &self.holder
    }
}

impl<H> Locked<'_, H> {
    /// Ends the lock, and waits until another program could take it. Dropping it does not wait.
    ///
    /// # Errors
    /// Those of [any command](crate::ops#errors).
    pub fn unlock(self) -> Result<()> {
        self.claim.unlock()
    }
}

impl<H> Deref for Locked<'_, H> {
    type Target = H;

    fn deref(&self) -> &H {
        self.handle
    }
}

impl<H> DerefMut for Locked<'_, H> {
    fn deref_mut(&mut self) -> &mut H {
        self.handle
    }
}

/// One guard's part in the locks of its client.
///
/// The hub does not count locks, so the client does: a resource stays locked until the last guard
/// that names it is gone.
#[derive(Debug)]
pub(crate) struct Claim {
    client: Client,
    resources: Vec<Resource>,
}

impl Claim {
    pub(crate) async fn take(client: &Client, resources: &[Resource]) -> Result<Self> {
        // A wait that is cancelled unlocks all that it names, so it must name only what is new.
        let mut new = resources.to_vec();
        new.retain(|resource| !client.claims().contains(resource));
        if !new.is_empty() || resources.is_empty() {
            lock::lock(client.port(), &new, None).await?;
        }
        client.claims().extend(resources);
        Ok(Self {
            client: client.share(),
            resources: resources.to_vec(),
        })
    }

    fn unlock(mut self) -> Result<()> {
        let released = self.release();
        self.client.run(unlock(&self.client, &released))
    }

    /// Gives up the claim, and returns the resources that no other guard names.
    fn release(&mut self) -> Vec<Resource> {
        let mut claims = self.client.claims();
        let mut released = Vec::new();
        for resource in self.resources.drain(..) {
            if let Some(index) = claims.iter().position(|&claimed| claimed == resource) {
                claims.swap_remove(index);
            }
            if !claims.contains(&resource) {
                released.push(resource);
            }
        }
        released
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        let released = self.release();
        // The first poll sends the command.
        let _ = self
            .client
            .run_for(Duration::ZERO, unlock(&self.client, &released));
    }
}

async fn unlock(client: &Client, resources: &[Resource]) -> Result<()> {
    // To the hub, an empty list means all of the client's locks.
    if resources.is_empty() {
        return Ok(());
    }
    lock::unlock(client.port(), resources).await
}
