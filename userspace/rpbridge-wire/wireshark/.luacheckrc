-- What every Lua that Wireshark has shipped with provides, and Wireshark's own names.
std = "min"
max_line_length = 110
read_globals = {
    "ByteArray", "Dissector", "ENC_UTF_8", "Field", "P2P_DIR_SENT", "Proto", "ProtoExpert",
    "ProtoField", "UInt64", "base", "bit", "expert", "frametype",
}
