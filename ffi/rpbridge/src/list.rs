//! The bridges that are present.

use std::ffi::{CString, c_char};

use rpbridge::{Error, Found};

use crate::args::Out;
use crate::error::{Result, Void, c_string};

pub struct List(Vec<Entry>);

struct Entry {
    device: CString,
    serial: CString,
    usb_port: CString,
    route: CString,
}

impl From<Found> for Entry {
    fn from(found: Found) -> Self {
        Self {
            device: c_string(&found.route),
            serial: c_string(found.serial),
            usb_port: c_string(found.usb_port.unwrap_or_default()),
            route: c_string(found.route.kind()),
        }
    }
}

impl List {
    fn get(&self, index: usize) -> Result<&Entry> {
        let missing = || Error::invalid(format!("no entry {index}: the list has {}", self.0.len()));
        Ok(self.0.get(index).ok_or_else(missing)?)
    }
}

api! {
    fn rpbridge_list_new(list: Out<*mut List>) {
        list.give(List(rpbridge::list().into_iter().map(Entry::from).collect()))
    }

    fn rpbridge_list_free(list: Option<Box<List>>) -> Void {
        drop(list);
        Ok(Void)
    }

    fn rpbridge_list_len(list: &List) -> usize {
        Ok(list.0.len())
    }

    fn rpbridge_list_device(list: &List, index: usize) -> *const c_char {
        Ok(list.get(index)?.device.as_ptr())
    }

    fn rpbridge_list_serial(list: &List, index: usize) -> *const c_char {
        Ok(list.get(index)?.serial.as_ptr())
    }

    fn rpbridge_list_usb_port(list: &List, index: usize) -> *const c_char {
        Ok(list.get(index)?.usb_port.as_ptr())
    }

    fn rpbridge_list_route(list: &List, index: usize) -> *const c_char {
        Ok(list.get(index)?.route.as_ptr())
    }
}
