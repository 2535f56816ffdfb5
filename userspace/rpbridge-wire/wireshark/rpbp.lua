-- SPDX-License-Identifier: MIT OR Apache-2.0
-- Wireshark dissector for RPBP v1, in usbmon captures and in those of `rpbridge --capture`.
--
-- It is one file so that copying it into the plugin folder installs it. The first pass over a
-- capture turns each link's bytes into items (frames and damage); every pass shows those.

local band, bxor, rshift = bit.band, bit.bxor, bit.rshift

local MAGIC, VERSION = 0x52, 0x01
local HEADER_LEN, CRC_LEN, MAX_PAYLOAD_LEN, MAX_MESSAGE_LEN = 16, 4, 4096, 65536
local CBOR, COMPRESSED, FRAGMENT, LAST, CONTINUATION, RESERVED = 0x01, 0x02, 0x08, 0x10, 0x20, 0xc0
local FRAGMENTATION = FRAGMENT + LAST + CONTINUATION
local USB_ENDPOINT = 9
local MAX_CBOR_DEPTH = 16

local TYPES = {
    [0] = "HELLO", "CAPABILITIES", "CMD_REQUEST", "CMD_RESPONSE", "STREAM_DATA", "STREAM_CREDIT",
    "EVENT", "PING", "PONG", "ERROR", "RESET_CHANNEL", "TIME_SYNC",
}
local STATUSES = {
    [0] = "OK", "EAGAIN", "EINVAL", "EPERM", "ENOENT", "EIO", "ETIMEDOUT", "EMSGSIZE", "ECRC",
    "EPROTO", "ENOTSUP", "EBUSY", "ECANCELED", "ENOSPC", "EOVERFLOW", "ENODEV",
}
local SUBSYSTEMS = {
    [0] = "SYS", "I2C", "SPI", "GPIO", "PWM", "ADC", "UART", "LED", "DMX", "ONEWIRE", "I2S",
}

-- Each subsystem's commands from opcode 0, as "NAME arguments > result". A field is one byte, or
-- `name:N` bytes (`-N` is signed), or the rest: `name[]`, or `name[LENGTH]` if that is checked.
-- `...` allows surplus arguments. The result `map[]` is CBOR.
local COMMANDS = {
    SYS = {
        "GET_CAPABILITIES ... > map[]", "ECHO data[] > data[]", "REBOOT_BOOTSEL ... >",
        "UPTIME ... > us:8", "GET_VBUS_MV ... > mv:2", "SET_LED r g b mode brightness >",
        "SELFTEST mask:4 > passed:4 count records[]", "GET_IDENTITY ... > map[]",
        "RESET delay_ms >", "UART_CLAIM uart >", "UART_RELEASE uart >",
    },
    I2C = {
        "PROBE bus addr >",
        "XFER bus addr flags tx_len:2 rx_len:2 tx[tx_len] > rx_len:2 rx[rx_len]",
        "SCAN bus > bitmap[16]", "SET_FREQ bus hz:4 >", "GET_FREQ bus > hz:4",
    },
    SPI = {
        "XFER bus cs_pin flags reserved tx_len:2 rx_len:2 tx[tx_len] > rx_len:2 rx[rx_len]",
        "SET_MODE bus mode >", "SET_FREQ bus hz:4 > hz:4", "GET_FREQ bus > hz:4",
        "CS_ASSERT cs_pin >", "CS_RELEASE cs_pin >",
    },
    GPIO = {
        "LIST > count pins[count]", "CONFIGURE pin dir pull >", "SET pin level >",
        "GET pin > level", "SET_MASK mask:8 values:8 >", "GET_MASK mask:8 > levels:8",
        "WATCH pin edges >", "UNWATCH pin >",
    },
    PWM = {
        "CONFIGURE pin flags duty:2 hz:4 >", "SET_DUTY pin duty:2 >", "START pin >", "STOP pin >",
        "GET_STATE pin > hz:4 duty:2 running invert slice channel",
    },
    ADC = {
        "READ channel > raw:2 mv:2", "READ_MANY mask:2 > count readings[5*count]",
        "GET_REF > mv:4", "TEMP_READ > centi_celsius:-2",
        "STREAM_START channel:2 mask reserved hz:4 > channel:2", "STREAM_STOP channel:2 >",
    },
    UART = { "SET_PHY uart phy >", "GET_PHY uart > phy" },
    LED = {
        "GET_INFO > count pin format reserved pixels:2 max_pixels:2",
        "CONFIGURE idx format pixels:2 >", "WRITE idx offset:2 data[] >", "CLEAR idx >",
    },
    DMX = {
        "GET_INFO > count pin running reserved slots:2 break_us:2 mark_us:2",
        "SET_SLOTS idx offset:2 data[] >", "START idx >", "STOP idx >",
        "SET_BREAK idx break_us:2 mark_us:2 >",
    },
    ONEWIRE = {
        "GET_INFO > count pin speed reserved", "RESET idx > present", "WRITE idx data[] >",
        "READ idx len:2 > data[]", "TRIPLET idx dir > bits",
    },
    I2S = {
        "GET_INFO > count bclk_pin lrclk_pin dout_pin hz:4 depth running reserved:2",
        "CONFIGURE idx hz:4 >", "START idx >", "STOP idx >", "WRITE idx samples[] >",
    },
}
local CHOICES = {
    ["sys.mode"] = { [0] = "auto", "steady", "blink", "pulse", "fastblink" },
    ["gpio.dir"] = { [0] = "input", "output" },
    ["gpio.pull"] = { [0] = "none", "up", "down" },
    ["gpio.edges"] = { [0] = "none", "rising", "falling", "both" },
    ["uart.phy"] = { [0] = "off", "ttl", "rs232", "rs485" },
    ["led.format"] = { [0] = "grb", "rgb", "grbw" },
    ["error.status"] = STATUSES,
}
local IN_HEX = {
    addr = true, flags = true, mask = true, values = true, levels = true, passed = true, bits = true,
}

---------------------------------------------------------------------------------------------------
-- Fields

local rpbp = Proto("rpbp", "RPBridge Protocol")

local F = {
    type = ProtoField.uint8("rpbp.type", "Type", base.DEC, TYPES),
    flags = ProtoField.uint8("rpbp.flags", "Flags", base.HEX),
    channel = ProtoField.uint16("rpbp.channel", "Channel"),
    seq = ProtoField.uint16("rpbp.seq", "Sequence number"),
    len = ProtoField.uint32("rpbp.len", "Payload length"),
    timestamp = ProtoField.uint32("rpbp.timestamp_us", "Sender's clock (microseconds)"),
    payload = ProtoField.bytes("rpbp.payload", "Payload"),
    crc = ProtoField.uint32("rpbp.crc", "CRC-32C", base.HEX),
    offset = ProtoField.uint64("rpbp.offset", "Offset in this direction"),
    reassembled = ProtoField.bytes("rpbp.reassembled", "Reassembled payload"),
    expanded = ProtoField.bytes("rpbp.expanded", "Expanded payload"),
    subsystem = ProtoField.uint8("rpbp.subsystem", "Subsystem", base.DEC, SUBSYSTEMS),
    opcode = ProtoField.uint8("rpbp.opcode", "Opcode"),
    command = ProtoField.string("rpbp.command", "Command"),
    status = ProtoField.uint8("rpbp.status", "Status", base.DEC, STATUSES),
    sample = ProtoField.uint16("rpbp.tick.sample", "sample"),
    request_in = ProtoField.framenum("rpbp.request_in", "Request in", base.NONE, frametype.REQUEST),
    reply_in = ProtoField.framenum("rpbp.reply_in", "Reply in", base.NONE, frametype.RESPONSE),
    reply_time = ProtoField.double("rpbp.reply_time", "Seconds since the request"),
}
local flag_fields = {}
for n, name in ipairs { "CBOR", "COMPRESSED", "URGENT", "FRAGMENT", "LAST", "CONTINUATION" } do
    flag_fields[n] = ProtoField.bool("rpbp.flags." .. name:lower(), name, 8, nil, bit.lshift(1, n - 1))
    F[name] = flag_fields[n]
end

-- A name is one filter field, even where two commands give it different widths.
local function declare(key, field)
    local make = field.rest and ProtoField.bytes or field.signed and ProtoField.int32
        or field.width == 8 and ProtoField.uint64 or ProtoField.uint32
    local radix = not field.rest and (IN_HEX[field.name] and base.HEX or base.DEC) or nil
    if key == "error.reason" then
        make = ProtoField.string
    end
    F[key] = F[key] or make("rpbp." .. key, field.name, radix, CHOICES[key])
    return F[key]
end

local function layout(group, words)
    local fields = { lenient = words:find("...", 1, true) ~= nil }
    for name, size in words:gmatch("([%a_]+)(%S*)") do
        local field = { name = name, rest = size:match("^%[(.*)%]$") }
        if not field.rest then
            local width = tonumber(size:sub(2)) or 1
            field.width, field.signed = math.abs(width), width < 0
        end
        field.choices = CHOICES[group .. "." .. name]
        field.shown = declare(group .. "." .. name, field)
        fields[#fields + 1] = field
    end
    return fields
end

local commands = {}
for id, subsystem in pairs(SUBSYSTEMS) do
    for n, text in ipairs(COMMANDS[subsystem]) do
        local name, args, result = text:match("^(%S+)(.*)>(.*)$")
        commands[id * 256 + n - 1] = {
            name = name,
            args = layout(subsystem:lower(), args),
            result = layout(subsystem:lower(), result),
        }
    end
end
local ERROR = layout("error", "status orig_channel:2 orig_seq:2 reason_len:2 reason[reason_len]")
local EDGE = layout("edge", "pin rising device_us:4")
local TICK = layout("tick", "device_us:4 mask count")
local CREDIT = layout("credit", "bytes:4")
local PONG = layout("pong", "received_us:4")

local function note(name, text, group, severity)
    return ProtoExpert.new("rpbp." .. name, text, expert.group[group], expert.severity[severity])
end
local NOTES = {
    damage = note("damage", "Bytes that are no frame", "MALFORMED", "ERROR"),
    problem = note("problem", "A sound frame with wrong contents", "PROTOCOL", "WARN"),
    lost = note("lost", "Records are missing from the capture", "SEQUENCE", "WARN"),
    failed = note("failed", "The device reports a failure", "RESPONSE_CODE", "NOTE"),
}
rpbp.fields, rpbp.experts = F, NOTES

local interface_id, interface_name = Field.new("frame.interface_id"), Field.new("frame.interface_name")
local drop_count = Field.new("frame.drop_count")
local cbor_dissector = Dissector.get("cbor")

---------------------------------------------------------------------------------------------------
-- Codecs, on Lua strings. Positions count from 1.

local function has(flags, bits)
    return band(flags, bits) ~= 0
end

local function little_endian(bytes, at, width)
    local number = 0
    for n = at + width - 1, at, -1 do
        number = number * 256 + bytes:byte(n)
    end
    return number
end

local crc_table = {}
for byte = 0, 255 do
    local crc = byte
    for _ = 1, 8 do
        crc = bxor(rshift(crc, 1), has(crc, 1) and 0x82f63b78 or 0)
    end
    crc_table[byte] = crc
end

local function crc32c(bytes, first, last)
    local crc = -1
    for at = first, last do
        crc = bxor(rshift(crc, 8), crc_table[band(bxor(crc, bytes:byte(at)), 0xff)])
    end
    return bit.bnot(crc) % 0x100000000
end

-- Returns the plain bytes of an LZ4 block, or nil and what is wrong.
local function expand(block)
    local out, at = {}, 1
    local function length(nibble)
        local more = nibble == 15 and 255
        while more == 255 do
            more, at = block:byte(at) or 0, at + 1
            nibble = nibble + more
        end
        return nibble
    end
    local too_long = "LZ4 block expands past 65536 bytes"
    while at <= #block do
        local token = block:byte(at)
        at = at + 1
        local literals = length(rshift(token, 4))
        if at + literals > #block + 1 then break end
        if #out + literals > MAX_MESSAGE_LEN then return nil, too_long end
        for n = at, at + literals - 1 do
            out[#out + 1] = block:sub(n, n)
        end
        at = at + literals
        if at > #block then return table.concat(out) end
        local back = at < #block and little_endian(block, at, 2) or 0
        at = at + 2
        if back == 0 or back > #out then break end
        local repeats = 4 + length(band(token, 15))
        if #out + repeats > MAX_MESSAGE_LEN then return nil, too_long end
        for _ = 1, repeats do
            out[#out + 1] = out[#out + 1 - back]
        end
    end
    return nil, "broken LZ4 block"
end

-- Returns the CBOR item at `at`, or nil: its major type, argument and members, where it starts,
-- where its contents start, and where the next one does. Wireshark's own dissector shows it.
local function cbor_item(bytes, at, depth)
    local head = bytes:byte(at)
    if not head or depth > MAX_CBOR_DEPTH then return nil end
    local major, info = rshift(head, 5), band(head, 31)
    local indefinite = info == 31 and major >= 2 and major <= 5
    local width = info >= 24 and info <= 27 and bit.lshift(1, info - 24) or 0
    if info > 27 and not indefinite or at + width > #bytes then return nil end
    local value = width == 0 and info or little_endian(bytes:sub(at + 1, at + width):reverse(), 1, width)
    local item = { major = major, value = value, start = at, contents = at + 1 + width }
    at = item.contents
    local members = indefinite and math.huge or major == 4 and value or major == 5 and 2 * value
        or major == 6 and 1 or 0
    while #item < members and not (indefinite and bytes:byte(at) == 0xff) do
        local member = cbor_item(bytes, at, depth + 1)
        if not member then return nil end
        item[#item + 1], at = member, member.next
    end
    item.next = at + (indefinite and 1 or (major == 2 or major == 3) and value or 0)
    return item.next >= at and item.next <= #bytes + 1 and item or nil
end

-- The members of the CBOR map in `bytes` by their text keys, or nil.
local function cbor_map(bytes)
    local map, members = cbor_item(bytes, 1, 0), {}
    if not map or map.major ~= 5 then return nil end
    for n = 1, #map - 1, 2 do
        members[bytes:sub(map[n].contents, map[n].next - 1)] = map[n + 1]
    end
    return members
end

---------------------------------------------------------------------------------------------------
-- The first pass

-- Links by their keys, and the items that end in each packet by its number.
local links, items_in

function rpbp.init()
    links, items_in = {}, {}
end

-- Returns the header at `at`, and what is wrong with it, if anything is.
local function header(bytes, at)
    local version, kind, flags = bytes:byte(at + 1, at + 3)
    local head = {
        type = TYPES[kind] or ("TYPE_0x%02x"):format(kind),
        known = TYPES[kind] ~= nil,
        flags = flags,
        channel = little_endian(bytes, at + 4, 2),
        seq = little_endian(bytes, at + 6, 2),
        len = little_endian(bytes, at + 8, 4),
    }
    return head, version ~= VERSION and "unknown frame version"
        or has(flags, RESERVED) and "reserved flag set"
        or has(flags, FRAGMENT) and has(flags, LAST) and "FRAGMENT and LAST both set"
        or head.len > MAX_PAYLOAD_LEN and "payload length over 4096"
        or nil
end

-- Says what is at `at`: its length, a header that passed its checks, and why it is no frame.
-- Returns nothing if that takes more bytes. A bad frame's length cannot be trusted, so it is 1.
local function scan(bytes, at)
    if bytes:byte(at) ~= MAGIC then
        local magic = bytes:find(string.char(MAGIC), at, true) or #bytes + 1
        return magic - at, nil, "bytes outside any frame"
    end
    if at + HEADER_LEN - 1 > #bytes then return end
    local head, fault = header(bytes, at)
    if fault then return 1, nil, fault end
    local crc_at = at + HEADER_LEN + head.len
    if crc_at + CRC_LEN - 1 > #bytes then return end
    if crc32c(bytes, at, crc_at - 1) ~= little_endian(bytes, crc_at, CRC_LEN) then
        return 1, head, "CRC mismatch"
    end
    return HEADER_LEN + head.len + CRC_LEN, head
end

-- A middle fragment can look like a first one, so the rest of a broken message is passed over.
local BROKEN = {}

local function give_up(lane, head)
    lane.messages[head.channel] = has(head.flags, FRAGMENT + CONTINUATION)
        and not has(head.flags, LAST) and BROKEN or nil
end

-- Returns the payload and the flags of the message that `frame` ends, if it ends one.
local function reassemble(lane, frame, payload)
    local message = lane.messages[frame.channel]
    give_up(lane, frame)
    if not has(frame.flags, FRAGMENTATION) then
        frame.problem = message and message ~= BROKEN and "message inside a fragmented message" or nil
        return payload, frame.flags
    end
    if not message and not has(frame.flags, LAST + CONTINUATION) then
        message = { first = frame, seq = frame.seq, len = 0 }
    end
    frame.problem = not message and "fragment without a first fragment"
        or message == BROKEN and "part of a broken message"
        or message.first.type ~= frame.type and "message inside a fragmented message"
        or message.seq ~= frame.seq and "fragment out of sequence"
        or message.len + #payload > MAX_MESSAGE_LEN and "message over 65536 bytes"
        or nil
    if frame.problem then return end
    message[#message + 1], message.len = payload, message.len + #payload
    message.seq = (frame.seq + 1) % 0x10000
    if not has(frame.flags, LAST) then
        lane.messages[frame.channel] = message
        return
    end
    frame.reassembled, frame.first_seq = table.concat(message), message.first.seq
    return frame.reassembled, message.first.flags
end

local ASKS = { HELLO = true, CMD_REQUEST = true, PING = true, RESET_CHANNEL = true, TIME_SYNC = true }
local ANSWERS = { HELLO = true, CAPABILITIES = true, CMD_RESPONSE = true, PONG = true, TIME_SYNC = true }

local function pair(link, outward, frame, payload)
    local key = frame.channel * 0x10000 + (frame.first_seq or frame.seq)
    if outward then
        link.asked[key] = ASKS[frame.type] and frame or nil
        return
    elseif frame.type == "ERROR" and #payload >= 5 then
        key = little_endian(payload, 2, 2) * 0x10000 + little_endian(payload, 4, 2)
    elseif not ANSWERS[frame.type] then
        return
    end
    frame.request, link.asked[key] = link.asked[key], nil
    if frame.request then
        frame.request.reply = frame
    end
end

local function take_frame(link, outward, frame)
    local payload, flags = reassemble(link[outward], frame, frame.bytes:sub(HEADER_LEN + 1, -CRC_LEN - 1))
    if payload and has(flags, COMPRESSED) then
        local problem
        payload, problem = expand(payload)
        frame.expanded, frame.problem = payload, frame.problem or problem
    end
    if payload then
        frame.whole, frame.is_cbor = true, has(flags, CBOR)
        pair(link, outward, frame, payload)
    end
end

-- Adds the items that `fresh` completes. With `last`, later bytes do not continue these.
local function take(items, link, outward, fresh, last, pinfo)
    local lane = link[outward]
    local bytes, at, stretch = lane.held .. fresh, 1, nil
    while at <= #bytes do
        local len, head, damage = scan(bytes, at)
        if not len and not last then break end
        if not len then
            len, damage = 1, "frame cut short"
        end
        local item = not damage and head or stretch or { damage = damage }
        if item ~= stretch then
            item.offset, item.start = lane.offset + at - 1, at - 1 - #lane.held
            item.packet, item.time = pinfo.number, pinfo.abs_ts
            items[#items + 1] = item
        end
        item.size, stretch = (item.size or 0) + len, damage and item
        if not damage then
            item.bytes = bytes:sub(at, at + len - 1)
            take_frame(link, outward, item)
        elseif head and has(head.flags, FRAGMENTATION) then
            give_up(lane, head)
        end
        at = at + len
    end
    lane.held, lane.offset = bytes:sub(at), lane.offset + at - 1
    for channel in pairs(last and lane.messages or {}) do
        lane.messages[channel] = BROKEN
    end
end

local function first_pass(key, outward, tvb, pinfo)
    local function lane() return { held = "", offset = 0, messages = {} } end
    links[key] = links[key] or { [true] = lane(), [false] = lane(), asked = {} }
    local link, items, missing = links[key], {}, tvb:reported_len() - tvb:len()
    if tvb:reported_len() == 0 then
        -- A record without bytes is a break in both directions.
        take(items, link, true, "", true, pinfo)
        take(items, link, false, "", true, pinfo)
        link.asked = {}
    else
        take(items, link, outward, tvb:len() > 0 and tvb:raw(0, tvb:len()) or "", missing > 0, pinfo)
        link[outward].offset = link[outward].offset + missing
    end
    return items
end

---------------------------------------------------------------------------------------------------
-- Showing. A view is a payload being read: its `tvb` and `bytes`, the offset `at` of what is next,
-- the `tree` to add to, and the `words` of the Info column.

local function say(view, word)
    view.words[#view.words + 1] = word
end

local function show_number(view, field, range)
    view.tree:add_le(field.shown, range)
    local hex = IN_HEX[field.name]
    if field.width == 8 then
        local number = range:le_uint64()
        say(view, field.name .. "=" .. (hex and "0x" .. number:tohex() or tostring(number)))
        return nil
    end
    local number = field.signed and range:le_int() or range:le_uint()
    local word = field.choices and field.choices[number] or (hex and "0x%02x" or "%d"):format(number)
    if field.name ~= "reserved" then
        say(view, field.name .. "=" .. word)
    end
    return number
end

local function show_rest(view, field)
    local len = #view.bytes - view.at
    if len > 0 then
        view.tree:add_packet_field(field.shown, view.tvb(view.at, len), ENC_UTF_8)
        local start = view.tvb(view.at, math.min(len, 16)):bytes():tohex(true)
        say(view, field.name .. "=" .. start .. (len > 16 and "..." or ""))
    end
    view.at = #view.bytes
    return len
end

-- Returns whether the bytes were enough for `fields` and agree with their own count, and the values.
local function show_fields(view, fields)
    local values = {}
    for _, field in ipairs(fields) do
        if field.rest then
            local len = show_rest(view, field)
            local factor, count = field.rest:match("^(%d*)%*?(.*)$")
            return field.rest == "" or len == (tonumber(factor) or 1) * (values[count] or 1), values
        end
        if view.at + field.width > #view.bytes then return false, values end
        values[field.name] = show_number(view, field, view.tvb(view.at, field.width))
        view.at = view.at + field.width
    end
    return true, values
end

local function show_cbor(view)
    if not cbor_item(view.bytes, view.at + 1, 0) then return false end
    cbor_dissector:call(view.tvb(view.at):tvb(), view.pinfo, view.tree)
    return true
end

-- Shows subsystem, opcode and status from either envelope, and returns them. In the CBOR form the
-- map's members come last.
local function show_envelope(view, count)
    local members, values = view.is_cbor and cbor_map(view.bytes), {}
    if members then
        show_cbor(view)
    end
    for n = 1, count do
        local item = { major = 0, value = view.bytes:byte(n), start = n, next = n + 1 }
        if members then
            item = members[({ "s", "o", "st" })[n]]
        end
        if not (item and item.major == 0 and item.value and item.value >= 0 and item.value < 256) then
            return
        end
        values[n] = item.value
        local range = view.tvb(item.start - 1, item.next - item.start)
        view.tree:add(({ F.subsystem, F.opcode, F.status })[n], range, item.value)
    end
    local subsystem, opcode, status = values[1], values[2], values[3]
    local command = commands[subsystem * 256 + opcode] or { name = ("OPCODE_0x%02x"):format(opcode) }
    local name = (SUBSYSTEMS[subsystem] or ("SUBSYSTEM_0x%02x"):format(subsystem)) .. " " .. command.name
    view.tree:add(F.command, name):set_generated()
    say(view, name)
    say(view, status and (STATUSES[status] or ("STATUS_0x%02x"):format(status)))
    view.at = count
    return command, status, members
end

-- By type. Each returns whether the payload is sound, and may add why it is not.
local PAYLOADS = {
    CAPABILITIES = show_cbor,
    HELLO = function(view) return view.bytes == "" or show_cbor(view) end,
    STREAM_CREDIT = function(view) return (show_fields(view, CREDIT)) end,
    PONG = function(view) return (show_fields(view, PONG)) end,
    TIME_SYNC = function(view) return view.bytes == "" or (show_fields(view, PONG)) end,
}

function PAYLOADS.CMD_REQUEST(view)
    local command, _, members = show_envelope(view, 2)
    if not command then return false, "too short for a command" end
    if not command.args then return false, "unknown subsystem or opcode" end
    if view.is_cbor then return members, "malformed CBOR command" end
    local sound = show_fields(view, command.args)
    return sound and (view.at == #view.bytes or command.args.lenient), "wrong argument length"
end

function PAYLOADS.CMD_RESPONSE(view)
    local command, status, members = show_envelope(view, 3)
    if not command then return false end
    if status ~= 0 then
        view.tree:add_proto_expert_info(NOTES.failed)
    end
    if status ~= 0 or not command.result or not command.result[1] then return true end
    if members then
        -- The binary result may stand in a byte string. Anything else has been shown as CBOR.
        if not members.r or members.r.major ~= 2 then return true end
        view.bytes, view.at = view.bytes:sub(1, members.r.next - 1), members.r.contents - 1
    end
    -- RESET_CHANNEL is answered like a GET_CAPABILITIES without a map, and an SPI transfer of
    -- nothing has no result.
    local first, empty = command.result[1].name, view.at >= #view.bytes
    if first == "map" then return empty or show_cbor(view) end
    return empty and first == "rx_len" or (show_fields(view, command.result))
end

function PAYLOADS.ERROR(view)
    view.tree:add_proto_expert_info(NOTES.failed)
    return (show_fields(view, ERROR))
end

function PAYLOADS.EVENT(view)
    if view.bytes:sub(1, 2) ~= "\3\0" then return true end
    view.at = 2
    return (show_fields(view, EDGE))
end

-- The ADC's is the only stream of v1, but a channel does not say what it carries.
function PAYLOADS.STREAM_DATA(view)
    local mask, count = view.bytes:byte(5, 6)
    local channels = {}
    for channel = 0, 7 do
        channels[#channels + 1] = count and has(rshift(mask, channel), 1) and channel or nil
    end
    local samples = (#view.bytes - 6) / 2
    if count ~= #channels or samples > count or samples % 1 ~= 0 then return true end
    show_fields(view, TICK)
    for n = 1, samples do
        local range = view.tvb(4 + 2 * n, 2)
        view.tree:add_le(F.sample, range):append_text((" (channel %d)"):format(channels[n]))
        say(view, ("%d:%d"):format(channels[n], range:le_uint()))
    end
    return true
end

local function show_header(tree, tvb, frame)
    tree:add(F.type, tvb(2, 1))
    local flags = tree:add(F.flags, tvb(3, 1))
    for _, field in ipairs(flag_fields) do
        flags:add(field, tvb(3, 1))
    end
    tree:add_le(F.channel, tvb(4, 2))
    tree:add_le(F.seq, tvb(6, 2))
    tree:add_le(F.len, tvb(8, 4))
    tree:add_le(F.timestamp, tvb(12, 4))
    if frame.len > 0 then
        tree:add(F.payload, tvb(HEADER_LEN, frame.len))
    end
    tree:add_le(F.crc, tvb(HEADER_LEN + frame.len, CRC_LEN))
    tree:add(F.offset, UInt64(frame.offset)):set_generated()
    if frame.reply then
        tree:add(F.reply_in, frame.reply.packet):set_generated()
    elseif frame.request then
        tree:add(F.request_in, frame.request.packet):set_generated()
        tree:add(F.reply_time, frame.time - frame.request.time):set_generated()
    end
end

-- Returns the frame's summary.
local function show_frame(frame, packet, pinfo, root)
    local tvb = frame.start >= 0 and packet(frame.start, frame.size):tvb()
        or ByteArray.new(frame.bytes, true):tvb("RPBP frame")
    local view = {
        tree = root:add(rpbp, tvb()),
        pinfo = pinfo,
        words = { ("%s ch=%d seq=%d"):format(frame.type, frame.channel, frame.seq) },
        is_cbor = frame.is_cbor,
        tvb = frame.len > 0 and tvb(HEADER_LEN, frame.len):tvb(),
        bytes = frame.bytes:sub(HEADER_LEN + 1, -CRC_LEN - 1),
        at = 0,
    }
    show_header(view.tree, tvb, frame)
    for _, form in ipairs { "reassembled", "expanded" } do
        view.bytes = frame[form] or view.bytes
        if frame[form] and view.bytes ~= "" then
            view.tvb = ByteArray.new(view.bytes, true):tvb("RPBP payload, " .. form)
            view.tree:add(F[form], view.tvb())
        end
    end
    local problem = frame.problem
    if frame.whole and PAYLOADS[frame.type] then
        local sound, why = PAYLOADS[frame.type](view)
        problem = problem or not sound and (why or "malformed payload")
    elseif not frame.whole and not problem then
        say(view, "(fragment)")
    end
    if problem then
        view.tree:add_proto_expert_info(NOTES.problem, problem)
        say(view, "PROBLEM: " .. problem)
    end
    local summary = table.concat(view.words, " ")
    view.tree:append_text(", " .. summary)
    return summary
end

local function show_damage(item, packet, root)
    local summary = ("DAMAGE at offset %d, %d bytes: %s"):format(item.offset, item.size, item.damage)
    local first, next = math.max(item.start, 0), item.start + item.size
    local tree = next > first and root:add(rpbp, packet(first, next - first)) or root:add(rpbp)
    tree:append_text(", " .. summary):add_proto_expert_info(NOTES.damage, item.damage)
    return summary
end

local function dissect(key, outward, tvb, pinfo, root)
    local items = items_in[pinfo.number] or first_pass(key, outward, tvb, pinfo)
    items_in[pinfo.number] = items
    local summaries = {}
    for n, item in ipairs(items) do
        summaries[n] = item.damage and show_damage(item, tvb, root) or show_frame(item, tvb, pinfo, root)
    end
    local lost = drop_count()
    if lost and lost.value ~= UInt64(0) then
        summaries[#summaries + 1] = ("LOST %s records"):format(tostring(lost.value))
        root:add(rpbp):add_proto_expert_info(NOTES.lost, summaries[#summaries])
    elseif #items == 0 then
        summaries[1] = tvb:reported_len() == 0 and "(the link ended)" or "(part of a frame)"
        root:add(rpbp):append_text(" " .. summaries[1])
    end
    pinfo.cols.protocol = "RPBP"
    pinfo.cols.info = table.concat(summaries, "; ")
end

local function value_of(field)
    local found = field()
    return found and tostring(found.value) or ""
end

-- A record of `rpbridge --capture` names this dissector. The first pass of `tshark -2` has no fields
-- unless a filter is given, so links cannot be told apart and the work is left to the second.
function rpbp.dissector(tvb, pinfo, root)
    if not interface_id() then return tvb:len() end
    local outward, device = pinfo.p2p_dir == P2P_DIR_SENT, value_of(interface_name)
    pinfo.cols.src, pinfo.cols.dst = outward and "host" or device, outward and device or "host"
    dissect(value_of(interface_id) .. " " .. device, outward, tvb, pinfo, root)
    return tvb:len()
end

local function holds_header(bytes)
    for at in bytes:gmatch("()" .. string.char(MAGIC, VERSION)) do
        if at + HEADER_LEN - 1 > #bytes then break end
        local head, fault = header(bytes, at)
        if head.known and not fault then return true end
    end
    return false
end

-- A device is a bridge from the first header on its RPBP endpoints, so a capture need not hold the
-- enumeration. Wireshark writes the two ends as "host" and "BUS.DEVICE.ENDPOINT".
rpbp:register_heuristic("usb.bulk", function(tvb, pinfo, root)
    local outward = tostring(pinfo.src) == "host"
    local device = tostring(outward and pinfo.dst or pinfo.src)
    -- usbmon0 repeats what the other interfaces show.
    local key = value_of(interface_id) .. " " .. device
    local ours = items_in[pinfo.number] or not pinfo.visited and tvb:len() > 0
        and tonumber(device:match("%d+$") or "") == USB_ENDPOINT
        and (links[key] or holds_header(tvb:raw(0, tvb:len())))
    if ours then
        dissect(key, outward, tvb, pinfo, root)
    end
    return ours and true or false
end)
