//! Finding out whether a thread has really ended, after the last of its thread-locals' destructors.

/// The system's name for a thread.
#[derive(Clone, Copy, Debug)]
pub struct OsThread(#[cfg(target_os = "linux")] rustix::thread::Pid);

#[cfg(target_os = "linux")]
impl OsThread {
    /// The calling thread's.
    pub fn current() -> Self {
        Self(rustix::thread::gettid())
    }

    /// `None` if the system does not tell. A later thread may get the same name, and then stands in.
    pub fn has_ended(self) -> Option<bool> {
        match rustix::process::getpriority_process(Some(self.0)) {
            Ok(_) => Some(false),
            Err(error) => (error == rustix::io::Errno::SRCH).then_some(true),
        }
    }
}

#[cfg(not(target_os = "linux"))]
impl OsThread {
    /// The calling thread's.
    pub fn current() -> Self {
        Self()
    }

    /// The system does not tell.
    pub fn has_ended(self) -> Option<bool> {
        None
    }
}
