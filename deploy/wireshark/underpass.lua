-- Teaches Wireshark the formats of Underpass that it lacks. Copy this file to the personal Lua plugins folder,
-- or run `tshark -X lua_script:underpass.lua`. Do not run it as root: tshark 4.4 then ignores scripts.
--
-- A field has the name that `underpass decode` gives it, with underscores: `gue.hmac_key_id`.

set_plugin_info({ version = "1", description = "GUE, GTE, LISP-GPE, compact LISP, zero-pass and RCO" })

local Port = { lisp = 4341, lisp_control = 4342, gue = 6080 }
local Protocol = { tcp = 6, udp = 17 }
local PROTOCOL_NAMES = {
  [1] = "ICMP", [4] = "IPv4", [6] = "TCP", [17] = "UDP", [41] = "IPv6", [47] = "GRE", [58] = "ICMPv6",
  [59] = "None", [97] = "EtherIP", [132] = "SCTP",
}

local udp_ports = DissectorTable.get("udp.port")
local ip_protocols = DissectorTable.get("ip.proto")
local ether_types = DissectorTable.get("ethertype")
local next_protocols = DissectorTable.get("vxlan.next_proto")
local data, ip, ipv6 = Dissector.get("data"), Dissector.get("ip"), Dissector.get("ipv6")

--------------------------------------------------------------------------------------------------------------
-- What the formats share

local underpass = Proto("underpass", "Underpass")
local Problem = {
  malformed = ProtoExpert.new("underpass.malformed", "Malformed", expert.group.MALFORMED, expert.severity.ERROR),
  cut = ProtoExpert.new("underpass.cut", "Cut by the snap length", expert.group.UNDECODED, expert.severity.NOTE),
  unread = ProtoExpert.new("underpass.unread", "Not read", expert.group.UNDECODED, expert.severity.WARN),
}
underpass.experts = { Problem.malformed, Problem.cut, Problem.unread }

local function has(flags, mask)
  return bit.band(flags, mask) ~= 0
end

--- Ends the reading of a header. `guarded` reports it.
local function stop(problem, text)
  error({ problem = problem, text = text }, 0)
end

local function take(tvb, at, length)
  if at + length <= tvb:len() then return tvb(at, length) end
  if at + length <= tvb:reported_len() then stop(Problem.cut, "The snap length cut this header") end
  stop(Problem.malformed, ("The header needs %d bytes, and there are %d"):format(at + length, tvb:reported_len()))
end

local function guarded(read)
  return function(tvb, pinfo, tree, ...)
    local is_read, failure = pcall(read, tvb, pinfo, tree, ...)
    if is_read then return tvb:len() end
    if type(failure) ~= "table" then error(failure, 0) end
    tree:add(underpass, tvb()):add_proto_expert_info(failure.problem, failure.text)
    return tvb:len()
  end
end

--- Hands the bytes from `at` on to a dissector. One that fails has already said why in the tree.
--- It gets them as if no snap length had cut them: Wireshark 4.0 throws that error through Lua's stack, and ruins it.
local function pass_on(dissector, tvb, at, pinfo, tree)
  if at >= tvb:len() then return end
  pcall(Dissector.call, dissector or data, tvb(at):tvb(), pinfo, tree)
end

local function pass_on_ip(tvb, at, pinfo, tree)
  pass_on(take(tvb, at, 1):bitfield(0, 4) == 6 and ipv6 or ip, tvb, at, pinfo, tree)
end

local Header = {}
Header.__index = Header

--- Lists a field that takes `length` bytes at `at`. Returns those bytes, and its item.
function Header:add(name, at, length)
  local range = take(self.tvb, at, length)
  return range, self.item:add(self.fields[name], range)
end

function Header:number(name, at, length)
  return (self:add(name, at, length)):uint()
end

--- Lists a word of flags, with the bits that are defined as `name.bit` under it.
function Header:flags(name, at, length)
  local range, item = self:add(name, at, length)
  for _, field in ipairs(self.bits[name]) do item:add(field, range) end
  return range:uint()
end

--- Each row is a field's name, its type, its label, and then the other arguments of that type's ProtoField.
--- Returns the protocol, a function that starts one of its headers in a tree, and whether it got the name it asked for.
--- If Wireshark already has a protocol of that name or title, ours is called `underpass_NAME`, and so are its fields.
local function define(name, title, rows)
  local is_free, proto = pcall(Proto, name, title)
  if not is_free then
    name = "underpass_" .. name
    proto = Proto(name, title .. " (Underpass)")
  end
  local fields, bits = {}, {}
  for _, row in ipairs(rows) do
    local field = ProtoField[row[2]](name .. "." .. row[1], row[3], table.unpack(row, 4, 6))
    local word = row[1]:match("^(.*)%.")
    if word then
      bits[word] = bits[word] or {}
      table.insert(bits[word], field)
    end
    fields[row[1]] = field
  end
  proto.fields = fields
  return proto, function(tvb, tree, at, length)
    local item = tree:add(proto, tvb(at, math.min(length, tvb:len() - at)))
    return setmetatable({ tvb = tvb, item = item, fields = fields, bits = bits }, Header)
  end, is_free
end

local function innermost(field)
  local all = { field() }
  return all[#all]
end

local function announce(pinfo, name, info)
  pinfo.cols.protocol = name
  pinfo.cols.info = info or name
end

--- The Internet checksum of a Lua string.
local function checksum(bytes)
  local sum = 0
  for at = 1, #bytes, 2 do
    local high, low = bytes:byte(at, at + 1)
    sum = sum + high * 256 + (low or 0)
  end
  while sum > 0xffff do sum = sum % 0x10000 + math.floor(sum / 0x10000) end
  return 0xffff - sum
end

local function word(value)
  return string.char(math.floor(value / 256) % 256, value % 256)
end

local function raw(tvb, at, length)
  length = length or tvb:len() - at
  return length > 0 and tvb:raw(at, length) or ""
end

--- Bytes that are not on the wire, which Wireshark shows in a tab of their own.
local function made(title, bytes)
  return ByteArray.new(bytes, true):tvb(title)
end

--------------------------------------------------------------------------------------------------------------
-- Remote Checksum Offload, in any of its four carriers

local rco, rco_header = define("rco", "Remote Checksum Offload", {
  { "start", "uint16", "Checksum start" },
  { "offset", "uint16", "Checksum offset" },
  { "seed", "uint16", "Seed in the inner field", base.HEX },
  { "derived", "uint16", "Checksum that the receiver derives", base.HEX },
})

--- `range` holds the two numbers, which count from `origin`.
local function show_remote_checksum(tvb, pinfo, tree, range, origin, start, offset)
  local header = rco_header(tvb, tree, range:offset(), range:len())
  header.item:add(header.fields.start, range, start)
  header.item:add(header.fields.offset, range, offset)
  if origin + start < 0 or start > offset or origin + offset + 2 > tvb:len() then return end
  header:add("seed", origin + offset, 2)
  if pinfo.caplen < pinfo.len then return end
  local derived = checksum(raw(tvb, origin + start))
  header.item:add(header.fields.derived, derived == 0 and 0xffff or derived):set_generated()
end

local function show_remote_pairs(tvb, pinfo, tree, first, last, origin)
  for at = first, last - 4, 4 do
    local pair = take(tvb, at, 4)
    show_remote_checksum(tvb, pinfo, tree, pair, origin, pair(0, 2):uint(), pair(2, 2):uint())
  end
end

local function show_vxlan_remote_checksum(tvb, pinfo, tree)
  if tvb:len() < 8 or not has(tvb(1, 1):uint(), 0x20) then return end
  local field = tvb(7, 1)
  local start = 2 * field:bitfield(1, 7)
  show_remote_checksum(tvb, pinfo, tree, field, 8, start, start + (field:bitfield(0, 1) == 1 and 6 or 16))
end

local GENEVE_REMOTE_CHECKSUM = 0xff0081

local function show_geneve_remote_checksums(tvb, pinfo, tree)
  local at, last = 8, math.min(8 + 4 * tvb(0, 1):bitfield(2, 6), tvb:len())
  while at + 4 <= last do
    local after = at + 4 + 4 * tvb(at + 3, 1):bitfield(3, 5)
    if tvb(at, 3):uint() == GENEVE_REMOTE_CHECKSUM then
      show_remote_pairs(tvb, pinfo, tree, at + 4, math.min(after, last), 0)
    end
    at = after
  end
end

local udp_payloads = Field.new("udp.payload")
local vxlan_flags, geneve_versions = Field.new("vxlan.flags"), Field.new("geneve.version")

--- Wireshark reads VXLAN and Geneve itself, so this runs after it, and knows their headers by their first fields.
function rco.dissector(_, pinfo, tree)
  local function after(first_fields, show)
    for _, first in ipairs({ first_fields() }) do
      for _, payload in ipairs({ udp_payloads() }) do
        if payload.offset == first.offset and payload.len > 0 then show(payload.range:tvb(), pinfo, tree) end
      end
    end
  end
  after(vxlan_flags, show_vxlan_remote_checksum)
  after(geneve_versions, show_geneve_remote_checksums)
  return 0
end
register_postdissector(rco)

--------------------------------------------------------------------------------------------------------------
-- GUE (draft-ietf-intarea-gue-09), its extensions (draft-ietf-intarea-gue-extensions-06), and Linux's dialect

local GueFlag = {
  group = 0x8000, security = 0x7000, fragment = 0x0800, transform = 0x0400, remote_checksum = 0x0200,
  checksum = 0x0100, nat_checksum = 0x0080, crc = 0x0040, unknown = 0x003e, linux_private = 0x0001,
}
local GUE_CONTROL = 0x20
local SECURITY_HMAC = 4
local LINUX_REMOTE_CHECKSUM = 0x80000000
local ControlType = { length_size = 0x10, template = 0x11 }

local gue, gue_header, is_only_gue = define("gue", "Generic UDP Encapsulation", {
  { "variant", "uint8", "Variant", base.DEC, nil, 0xc0 },
  { "control", "bool", "Control message", 8, nil, GUE_CONTROL },
  { "fields_length", "uint8", "Length of the fields, in words", base.DEC, nil, 0x1f },
  { "protocol", "uint8", "Protocol", base.DEC, PROTOCOL_NAMES },
  { "control_type", "uint8", "Control type", base.HEX, { [0x10] = "Length size", [0x11] = "Template" } },
  { "flags", "uint16", "Flags", base.HEX },
  { "flags.group", "bool", "Group", 16, nil, GueFlag.group },
  { "flags.security", "uint16", "Security", base.DEC,
    { [0] = "None", "64-bit cookie", "128-bit cookie", "256-bit cookie", "HMAC" }, GueFlag.security },
  { "flags.fragment", "bool", "Fragment", 16, nil, GueFlag.fragment },
  { "flags.transform", "bool", "Payload transform", 16, nil, GueFlag.transform },
  { "flags.remote_checksum", "bool", "Remote checksum", 16, nil, GueFlag.remote_checksum },
  { "flags.checksum", "bool", "Checksum", 16, nil, GueFlag.checksum },
  { "flags.nat_checksum", "bool", "NAT address sum", 16, nil, GueFlag.nat_checksum },
  { "flags.crc", "bool", "Alternate checksum", 16, nil, GueFlag.crc },
  { "flags.linux_private", "bool", "Linux's private flags", 16, nil, GueFlag.linux_private },
  { "group", "uint32", "Group" },
  { "cookie", "bytes", "Cookie" },
  { "hmac_key_id", "uint32", "HMAC key ID" },
  { "hmac_payload_offset", "uint16", "HMAC payload offset" },
  { "hmac_payload_length", "uint16", "HMAC payload length" },
  { "hmac", "bytes", "HMAC" },
  { "fragment_offset", "uint16", "Fragment offset, in 8 bytes", base.DEC, nil, 0xfff8 },
  { "more_fragments", "bool", "More fragments", 16, nil, 0x0001 },
  { "fragmented_protocol", "uint8", "Fragmented protocol", base.DEC, PROTOCOL_NAMES },
  { "identification", "bytes", "Identification" },
  { "transform_type", "uint8", "Transform type", base.HEX, { "DTLS" } },
  { "transformed_protocol", "uint8", "Transformed protocol", base.DEC, PROTOCOL_NAMES },
  { "transform_info", "uint16", "Transform info", base.HEX },
  { "checksum", "uint16", "Checksum", base.HEX },
  { "checksum_coverage", "uint16", "Checksum coverage" },
  { "nat_address_sum", "uint16", "NAT address sum", base.HEX },
  { "crc_coverage", "uint16", "CRC coverage" },
  { "crc", "uint32", "CRC-32C", base.HEX },
  { "private_flags", "uint32", "Linux's private flags", base.HEX },
  { "surplus", "bytes", "Surplus" },
})

--- Lists the fields that the flags announce, in their order. Returns the fragment field, if there is one.
local function show_gue_fields(header, pinfo, flags, length)
  local at, fragment = 4, nil
  local function next_field(size)
    if at + size > length then stop(Problem.malformed, "GUE's flags announce more than its length holds") end
    at = at + size
    return at - size
  end
  local function add(name, size)
    return (header:add(name, next_field(size), size))
  end
  local function add_remote_checksum()
    local pair = next_field(4)
    show_remote_pairs(header.tvb, pinfo, header.item, pair, pair + 4, length)
  end

  local security = bit.rshift(bit.band(flags, GueFlag.security), 12)
  if has(flags, GueFlag.unknown) or security > SECURITY_HMAC then stop(Problem.unread, "An unknown GUE flag") end
  if has(flags, GueFlag.group) then add("group", 4) end
  if security == SECURITY_HMAC then
    add("hmac_key_id", 4)
    add("hmac_payload_offset", 2)
    add("hmac_payload_length", 2)
    add("hmac", 32)
  elseif security > 0 then
    add("cookie", bit.lshift(4, security))
  end
  if has(flags, GueFlag.fragment) then
    local position = add("fragment_offset", 2)
    header:add("more_fragments", position:offset(), 2)
    fragment = { offset = 8 * position:bitfield(0, 13), is_last = position:bitfield(15, 1) == 0 }
    fragment.protocol = add("fragmented_protocol", 1):uint()
    fragment.identification = tostring(add("identification", 5):bytes())
  end
  if has(flags, GueFlag.transform) then
    add("transform_type", 1)
    add("transformed_protocol", 1)
    add("transform_info", 2)
  end
  if has(flags, GueFlag.remote_checksum) then add_remote_checksum() end
  if has(flags, GueFlag.checksum) then
    add("checksum", 2)
    add("checksum_coverage", 2)
  end
  if has(flags, GueFlag.nat_checksum) then header:add("nat_address_sum", next_field(4), 2) end
  if has(flags, GueFlag.crc) then
    next_field(2)
    add("crc_coverage", 2)
    add("crc", 4)
  end
  if has(flags, GueFlag.linux_private) then
    local private = add("private_flags", 4):uint()
    if private % LINUX_REMOTE_CHECKSUM ~= 0 then stop(Problem.unread, "An unknown private flag") end
    if private ~= 0 then add_remote_checksum() end
  end
  if at < length then add("surplus", length - at) end
  return fragment
end

-- Wireshark reads a file once in order, and then any frame again. So what the first pass learns is kept by frame.
local waiting, reassembled

function gue.init()
  waiting, reassembled = {}, {}
end

--- The whole packet, if this fragment completes it.
local function reassemble(fragment, bytes, pinfo)
  local key = ("%s %s %s"):format(tostring(pinfo.net_src), tostring(pinfo.net_dst), fragment.identification)
  local place = pinfo.number .. " " .. key
  if pinfo.visited then return reassembled[place] end

  local pieces = waiting[key] or {}
  waiting[key] = pieces
  if #bytes > 0 then pieces[fragment.offset] = pieces[fragment.offset] or bytes end
  if fragment.is_last then pieces.length = fragment.offset + #bytes end
  local run, at = {}, 0
  while pieces[at] do
    table.insert(run, pieces[at])
    at = at + #pieces[at]
  end
  if at == 0 or at ~= pieces.length then return nil end
  waiting[key], reassembled[place] = nil, table.concat(run)
  return reassembled[place]
end

local read_gue = guarded(function(tvb, pinfo, tree)
  local first = take(tvb, 0, 1)
  local variant = first:bitfield(0, 2)
  local length = variant == 0 and 4 + 4 * first:bitfield(3, 5) or 1
  local header = gue_header(tvb, tree, 0, length)
  announce(pinfo, "GUE")
  header:add("variant", 0, 1)
  if variant == 1 then return pass_on_ip(tvb, 0, pinfo, tree) end
  if variant > 1 then stop(Problem.malformed, "GUE has no variant " .. variant) end

  local is_control = has(header:number("control", 0, 1), GUE_CONTROL)
  header:add("fields_length", 0, 1)
  local protocol = header:number(is_control and "control_type" or "protocol", 1, 1)
  local flags = header:flags("flags", 2, 2)
  local fragment = show_gue_fields(header, pinfo, flags, length)
  if is_control then return announce(pinfo, "GUE", "Control message") end
  if has(flags, GueFlag.transform) then
    announce(pinfo, "GUE", "Transformed payload")
    return pass_on(data, tvb, length, pinfo, tree)
  end
  if not fragment then return pass_on(ip_protocols:get_dissector(protocol), tvb, length, pinfo, tree) end

  announce(pinfo, "GUE", "Fragment at " .. fragment.offset)
  local whole = tvb:len() == tvb:reported_len() and reassemble(fragment, raw(tvb, length), pinfo)
  if not whole then return pass_on(data, tvb, length, pinfo, tree) end
  pass_on(ip_protocols:get_dissector(fragment.protocol), made("Reassembled GUE", whole), 0, pinfo, tree)
end)

gue.dissector = read_gue
-- A Wireshark that has its own GUE dissector keeps it. Ours then serves GTE, and Decode As.
if is_only_gue then udp_ports:add(Port.gue, gue) else udp_ports:add_for_decode_as(gue) end

--------------------------------------------------------------------------------------------------------------
-- GTE (draft-herbert-tsvwg-gte-00)

local MAX_MESSAGE_LENGTH = 128 * 1024
local FIRST_FRAMING = { length_size = 4 }

local gte, gte_header = define("gte", "Generic TCP Encapsulation", {
  { "message_length", "uint32", "Message length" },
  { "length_size", "uint8", "Size of later lengths" },
  { "template", "bytes", "Header of later messages" },
})
local tcp_stream = Field.new("tcp.stream")

-- A framing is a length size and a template: the one in force in each direction, and the one that each message met.
local in_force, met

function gte.init()
  in_force, met = {}, {}
end

--- Shows a control message's body, and returns the framing that follows it.
local function obey(header, at, length, framing)
  local tvb, last = header.tvb, at + length
  local body = at + 4 + 4 * tvb(at, 1):bitfield(3, 5)
  if body + 4 > last then return framing end
  local control_type = tvb(at + 1, 1):uint()
  if control_type == ControlType.template then
    header:add("template", body, last - body)
    return { length_size = framing.length_size, template = raw(tvb, body, last - body) }
  end
  if control_type ~= ControlType.length_size then return framing end
  local size = header:number("length_size", body + 3, 1)
  if size >= 1 and size <= 4 then return { length_size = size } end
  header.item:add_proto_expert_info(Problem.malformed, "A length size is 1 to 4")
  return framing
end

--- Returns the framing of the next message.
local function show_message(tvb, pinfo, tree, at, length, framing)
  local header = gte_header(tvb, tree, at, framing.length_size + length)
  local start = at + framing.length_size
  header:add("message_length", at, framing.length_size)
  if framing.template then
    read_gue(made("GTE message with its template", framing.template .. raw(tvb, start, length)), pinfo, tree)
    return framing
  end
  read_gue(tvb(start, length):tvb(), pinfo, tree)
  return tvb(start, 1):bitfield(0, 3) == 1 and obey(header, start, length, framing) or framing
end

function gte.dissector(tvb, pinfo, tree)
  -- TCP may call twice for one frame, by when inner packets have had their say. So the frame keeps notes.
  local notes = pinfo.private
  notes.gte_stream = notes.gte_stream or tostring(innermost(tcp_stream))
  local direction = ("%s %s %d"):format(notes.gte_stream, tostring(pinfo.net_src), pinfo.src_port)
  local can_wait = pinfo.can_desegment > 0 and tvb:len() == tvb:reported_len()
  local outer = { pinfo.net_src, pinfo.net_dst, pinfo.src_port, pinfo.dst_port }
  local at = 0
  while at < tvb:len() do
    local count = tonumber(notes.gte_messages or 0)
    local place = pinfo.number .. " " .. count
    if not pinfo.visited then met[place] = in_force[direction] end
    local framing = met[place] or FIRST_FRAMING

    local room = tvb:len() - at - framing.length_size
    local length = room >= 0 and tvb(at, framing.length_size):uint()
    local is_sound = not length or (length > 0 and length <= MAX_MESSAGE_LENGTH)
    if not is_sound or not length or length > room then
      if is_sound and can_wait then
        pinfo.desegment_offset = at
        pinfo.desegment_len = length and length - room or DESEGMENT_ONE_MORE_SEGMENT
      else
        gte_header(tvb, tree, at, tvb:len()).item:add_proto_expert_info(Problem.unread, "Not a whole message")
      end
      break
    end
    notes.gte_messages = tostring(count + 1)
    local following = show_message(tvb, pinfo, tree, at, length, framing)
    if not pinfo.visited then in_force[direction] = following end
    at = at + framing.length_size + length
  end
  -- TCP files what waits under these, which the inner packets have replaced.
  pinfo.net_src, pinfo.net_dst, pinfo.src_port, pinfo.dst_port = table.unpack(outer)
  pinfo.src, pinfo.dst = outer[1], outer[2]
  return tvb:len()
end

DissectorTable.get("tcp.port"):add(Port.gue, gte)

--------------------------------------------------------------------------------------------------------------
-- The shims of LISP-GPE and VXLAN-GPE

local Shim = { first = 0x80, group_policy = 0x80, ioam = 0x81, remote_checksum = 0xfe }
local NEXT_PROTOCOL_NAMES = {
  "IPv4", "IPv6", "Ethernet", "NSH", "MPLS",
  [Shim.group_policy] = "Group policy", [Shim.ioam] = "iOAM", [Shim.remote_checksum] = "Remote checksum",
}
local IOAM_HOP_AND_NODE = 0x800000
local MAX_SHIMS = 64

local shim, shim_header = define("shim", "GPE shim", {
  { "type", "uint8", "Type" },
  { "length", "uint8", "Length, in words after the first" },
  { "next_protocol", "uint8", "Next protocol", base.DEC, NEXT_PROTOCOL_NAMES },
  { "flags", "uint16", "Flags", base.HEX },
  { "group_policy", "uint16", "Group policy" },
  { "namespace", "uint16", "Namespace" },
  { "node_length", "uint8", "Node length, in words", base.DEC, nil, 0xf8 },
  { "trace_flags", "uint16", "Trace flags", base.HEX, nil, 0x0780 },
  { "remaining_length", "uint8", "Remaining length, in words", base.DEC, nil, 0x7f },
  { "trace_type", "uint24", "Trace type", base.HEX },
  { "hop_limit", "uint8", "Hop limit" },
  { "node_id", "uint24", "Node ID" },
  { "nodes", "bytes", "Nodes" },
  { "body", "bytes", "Body" },
})

--- The pre-allocated trace of RFC 9197, which fills from its end.
local function show_trace(header, at, last)
  header:add("namespace", at, 2)
  header:add("node_length", at + 2, 1)
  header:add("trace_flags", at + 2, 2)
  local filled = at + 8 + 4 * header:add("remaining_length", at + 3, 1):bitfield(1, 7)
  if header:number("trace_type", at + 4, 3) == IOAM_HOP_AND_NODE then
    for node = filled, last - 4, 4 do
      header:add("hop_limit", node, 1)
      header:add("node_id", node + 1, 3)
    end
  elseif filled < last then
    header:add("nodes", filled, last - filled)
  end
end

--- Reads any shims at `at`, and then the packet. RCO counts from `origin`, where the tunnel's header starts.
local function read_next_protocol(tvb, pinfo, tree, at, next_protocol, origin)
  for _ = 1, MAX_SHIMS do
    if next_protocol < Shim.first then
      return pass_on(next_protocols:get_dissector(next_protocol), tvb, at, pinfo, tree)
    end
    local kind, body = next_protocol, at + 4
    local last = body + 4 * take(tvb, at + 1, 1):uint()
    local header = shim_header(tvb, tree, at, last - at)
    header.item:append_text(", " .. (NEXT_PROTOCOL_NAMES[kind] or "unknown"))
    local shim_type = header:number("type", at, 1)
    header:add("length", at + 1, 1)
    next_protocol = header:number("next_protocol", at + 3, 1)
    if kind == Shim.group_policy and body + 4 <= last then
      header:add("flags", body, 2)
      header:add("group_policy", body + 2, 2)
    elseif kind == Shim.ioam and shim_type == 0 and body + 8 <= last then
      show_trace(header, body, last)
    elseif kind == Shim.remote_checksum then
      show_remote_pairs(tvb, pinfo, header.item, body, last, origin)
    elseif body < last then
      header:add("body", body, last - body)
    end
    at = last
  end
  stop(Problem.unread, "More than " .. MAX_SHIMS .. " shims")
end

local VXLAN_HEADER_LENGTH = 8

shim.dissector = guarded(function(tvb, pinfo, tree)
  read_next_protocol(tvb, pinfo, tree, 0, pinfo.match_uint, -VXLAN_HEADER_LENGTH)
end)
for number = Shim.first, 0xff do next_protocols:add(number, shim) end

--------------------------------------------------------------------------------------------------------------
-- LISP-GPE (RFC 9305) and compact LISP (draft-boucadair-lisp-v6-compact-header-05)

local LispFlag = { nonce = 0x80, locator_status = 0x40, echo = 0x20, versions = 0x10, instance = 0x08, other = 0x04 }

--- The rows that both headers have. They differ in the name of one flag, and in the bits for a nonce.
local function lisp_rows(other_flag, signal_bits, rows)
  local signal = "uint" .. signal_bits
  local low = bit.lshift(1, signal_bits / 2) - 1
  for _, row in ipairs({
    { "flags", "uint8", "Flags", base.HEX },
    { "flags.nonce", "bool", "Nonce", 8, nil, LispFlag.nonce },
    { "flags.locator_status", "bool", "Locator status", 8, nil, LispFlag.locator_status },
    { "flags.echo_request", "bool", "Echo request", 8, nil, LispFlag.echo },
    { "flags.versions", "bool", "Map-versions", 8, nil, LispFlag.versions },
    { "flags.instance", "bool", "Instance", 8, nil, LispFlag.instance },
    { "flags." .. other_flag:lower():gsub(" ", "_"), "bool", other_flag, 8, nil, LispFlag.other },
    { "nonce", signal, "Nonce", base.HEX },
    { "source_map_version", signal, "Source map-version", base.DEC, nil, low * (low + 1) },
    { "destination_map_version", signal, "Destination map-version", base.DEC, nil, low },
    { "instance", "uint24", "Instance" },
    { "locator_status", "uint32", "Locator status", base.HEX },
  }) do table.insert(rows, row) end
  return rows
end

local function show_first_word(header, signal_length)
  local flags = header:flags("flags", 0, 1)
  if has(flags, LispFlag.nonce) then
    header:add("nonce", 1, signal_length)
  elseif has(flags, LispFlag.versions) then
    header:add("source_map_version", 1, signal_length)
    header:add("destination_map_version", 1, signal_length)
  end
  return flags
end

local function show_second_word(header, flags, range)
  local status = range
  if has(flags, LispFlag.instance) then
    header.item:add(header.fields.instance, range(0, 3))
    status = range(3, 1)
  end
  if has(flags, LispFlag.locator_status) then header.item:add(header.fields.locator_status, status) end
end

local lisp_gpe, gpe_header = define("lisp_gpe", "LISP Generic Protocol Extension", lisp_rows("Next protocol", 16, {
  { "next_protocol", "uint8", "Next protocol", base.DEC, NEXT_PROTOCOL_NAMES },
}))

local read_gpe = guarded(function(tvb, pinfo, tree)
  local header = gpe_header(tvb, tree, 0, 8)
  announce(pinfo, "LISP-GPE")
  local flags = show_first_word(header, 2)
  local next_protocol = header:number("next_protocol", 3, 1)
  show_second_word(header, flags, take(tvb, 4, 4))
  read_next_protocol(tvb, pinfo, tree, 8, next_protocol, 0)
end)

local lisp_compact, compact_header = define("lisp_compact", "Compact LISP", lisp_rows("Compact", 24, {
  { "form", "uint8", "Form" },
  { "source_eid", "ipv4", "Source EID" },
  { "destination_eid", "ipv4", "Destination EID" },
  { "protocol", "uint8", "Protocol", base.DEC, PROTOCOL_NAMES },
  { "source_port", "uint16", "Source port" },
  { "destination_port", "uint16", "Destination port" },
}))
lisp_compact.prefs.prefix_length = Pref.uint("Prefix length of form 1", 0, "32, 40, 48, 56 or 64. 0 guesses.")

local ipv6_source, ipv6_destination = Field.new("ipv6.src"), Field.new("ipv6.dst")
local ipv6_traffic_class, ipv6_hop_limit = Field.new("ipv6.tclass"), Field.new("ipv6.hlim")
local TRUNCATED_TCP_LENGTH = 12

--- The EID that RFC 6052 puts after a prefix of `size` bytes, and the bytes between it and the suffix.
local function split_locator(locator, size)
  local bytes = locator:bytes():raw()
  local rest = bytes:sub(size + 1, 8) .. bytes:sub(10, 13)
  return rest:sub(1, 4), rest:sub(5)
end

--- Unless it is set, the shortest prefix that leaves only zeros between EID and suffix.
local function prefix_size(source, destination)
  local set = lisp_compact.prefs.prefix_length
  if set >= 32 and set <= 64 then return math.floor(set / 8) end
  for size = 4, 7 do
    local gaps = select(2, split_locator(source, size)) .. select(2, split_locator(destination, size))
    if not gaps:find("[^\0]") then return size end
  end
  return 8
end

--- What the outer addresses hold, if they have the shape of either form. No addresses fit both.
local function compact_flow(pinfo)
  if not tostring(pinfo.net_src):find(":") or not innermost(ipv6_source) then return nil end
  local source, destination = innermost(ipv6_source).range, innermost(ipv6_destination).range
  local function carries(marker, protocol)
    return marker:uint() == 0 and (protocol:uint() == Protocol.tcp or protocol:uint() == Protocol.udp)
  end
  local flow = { source = source, destination = destination }
  if carries(destination(13, 1), source(13, 1)) then
    local size = prefix_size(source, destination)
    flow.form, flow.protocol, flow.source_port = 1, source(13, 1), source(14, 2):uint()
    flow.eids = split_locator(source, size) .. split_locator(destination, size)
  elseif carries(destination(12, 1), destination(13, 1)) then
    flow.form, flow.protocol, flow.source_port = 2, destination(13, 1), pinfo.src_port
    flow.eids = source(8, 4):bytes():raw() .. destination(8, 4):bytes():raw()
  end
  return flow.form and flow
end

--- The IPv4 packet that the receiver makes. Its checksums are not sent, so they are computed here.
local function rebuild(flow, tvb, at)
  local protocol = flow.protocol:uint()
  local before, after = word(flow.source_port) .. word(flow.destination(14, 2):uint()), nil
  if protocol == Protocol.tcp then
    before = before .. take(tvb, at, TRUNCATED_TCP_LENGTH):bytes():raw()
    after = word(0) .. raw(tvb, at + TRUNCATED_TCP_LENGTH)
  else
    before, after = before .. word(8 + tvb:reported_len() - at), raw(tvb, at)
  end
  local length = #before + 2 + #after + tvb:reported_len() - tvb:len()
  local sum = checksum(flow.eids .. word(protocol) .. word(length) .. before .. after)
  local DONT_FRAGMENT = 0x4000
  local head = string.char(0x45, innermost(ipv6_traffic_class).value) .. word(20 + length) .. word(0)
    .. word(DONT_FRAGMENT) .. string.char(innermost(ipv6_hop_limit).value, protocol)
  return head .. word(checksum(head .. flow.eids)) .. flow.eids .. before .. word(sum == 0 and 0xffff or sum) .. after
end

local read_compact = guarded(function(tvb, pinfo, tree, flow)
  local length = flow.form == 1 and 8 or 4
  local header = compact_header(tvb, tree, 0, length)
  local item, fields = header.item, header.fields
  announce(pinfo, "Compact LISP")
  item:add(fields.form, flow.form):set_generated()
  local flags = show_first_word(header, 3)
  take(tvb, 0, length)
  show_second_word(header, flags, flow.form == 1 and tvb(4, 4) or flow.source(12, 4))
  item:add(fields.source_eid, flow.source, Address.ip(table.concat({ flow.eids:byte(1, 4) }, ".")))
  item:add(fields.destination_eid, flow.destination, Address.ip(table.concat({ flow.eids:byte(5, 8) }, ".")))
  item:add(fields.protocol, flow.protocol)
  item:add(fields.source_port, flow.source_port):set_generated()
  item:add(fields.destination_port, flow.destination(14, 2))
  pass_on(ip, made("Rebuilt IPv4 packet", rebuild(flow, tvb, length)), 0, pinfo, tree)
end)

-- For Decode As, where the guess below goes wrong or the port is another.
lisp_gpe.dissector = read_gpe
function lisp_compact.dissector(tvb, pinfo, tree)
  local flow = compact_flow(pinfo)
  return flow and read_compact(tvb, pinfo, tree, flow) or 0
end
udp_ports:add_for_decode_as(lisp_gpe)
udp_ports:add_for_decode_as(lisp_compact)

--- The two share a port and a flag. A header that names no next protocol is compact, if its addresses agree.
local function read_lisp(tvb, pinfo, tree, plain)
  if not has(tvb(0, 1):uint(), LispFlag.other) then return pass_on(plain, tvb, 0, pinfo, tree) end
  local next_protocol = tvb:len() >= 4 and tvb(3, 1):uint() or 0
  local flow = next_protocol < Shim.first and not NEXT_PROTOCOL_NAMES[next_protocol] and compact_flow(pinfo)
  if flow then read_compact(tvb, pinfo, tree, flow) else read_gpe(tvb, pinfo, tree) end
end

--------------------------------------------------------------------------------------------------------------
-- The Multiple Data-Planes LCAF (RFC 8060) in LISP's control messages

local Afi = { ipv4 = 1, ipv6 = 2, name = 17, lcaf = 16387 }
local ADDRESS_LENGTHS = { [0] = 0, [Afi.ipv4] = 4, [Afi.ipv6] = 16, [6] = 6, [16389] = 6 }
local Lcaf = { instance = 2, data_planes = 16, header_length = 8, address = 12 }
local Message = { request = 1, reply = 2, register = 3, notify = 4, notify_ack = 5 }
-- From the lowest bit. The last four are Underpass's own.
local PLANES = {
  "lisp", "lisp-l2", "vxlan", "vxlan-gpe", "nvgre", "geneve", "gue", "lisp-gpe",
  "lisp-compact", "lisp-compact2", "gte", "rco",
}

local plane_rows = {
  { "bitmap", "uint32", "Data planes", base.HEX },
  { "ipv4_address", "ipv4", "Locator" },
  { "ipv6_address", "ipv6", "Locator" },
}
for index, name in ipairs(PLANES) do
  table.insert(plane_rows, { "bitmap." .. name:gsub("-", "_"), "bool", name, 32, nil, bit.lshift(1, index - 1) })
end
local _, planes_header = define("lisp_planes", "LISP Multiple Data-Planes", plane_rows)

--- Steps over the address at `at`. Notes in `found` where each Multiple Data-Planes LCAF in it starts.
local function after_address(tvb, at, found)
  local afi = take(tvb, at, 2):uint()
  if afi == Afi.name then return at + 2 + (raw(tvb, at + 2):find("\0", 1, true) or tvb:len()) end
  if afi ~= Afi.lcaf then return at + 2 + (ADDRESS_LENGTHS[afi] or stop(Problem.unread, "An unknown AFI")) end
  local lcaf_type, length = take(tvb, at + 4, 1):uint(), take(tvb, at + 6, 2):uint()
  take(tvb, at, Lcaf.header_length + length)
  if length >= 6 and lcaf_type == Lcaf.data_planes then table.insert(found, at) end
  if length >= 6 and lcaf_type == Lcaf.instance then pcall(after_address, tvb, at + Lcaf.address, found) end
  return at + Lcaf.header_length + length
end

local function find_in_records(tvb, at, count, found)
  for _ = 1, count do
    local locators = take(tvb, at + 4, 1):uint()
    at = after_address(tvb, at + 10, found)
    for _ = 1, locators do at = after_address(tvb, at + 6, found) end
  end
end

--- Wireshark gives up at an ITR-RLOC that is an LCAF, so `found.plain` gets the request with bare ones.
local function find_in_request(tvb, count, found)
  local at = after_address(tvb, 12, found)
  local pieces = { take(tvb, 0, at):bytes():raw() }
  for _ = 0, tvb(2, 1):bitfield(3, 5) do
    local after = after_address(tvb, at, found)
    local start = found[#found] == at and at + Lcaf.address or at
    table.insert(pieces, take(tvb, start, after - start):bytes():raw())
    at = after
  end
  if #found > 0 then found.plain = table.concat(pieces) .. raw(tvb, at) end
  for _ = 1, count do at = after_address(tvb, at + 2, found) end
  local has_mapping = tvb(0, 1):bitfield(5, 1) == 1
  if has_mapping then find_in_records(tvb, at, 1, found) end
end

local function find_planes(tvb, found)
  local message, count = tvb(0, 1):bitfield(0, 4), take(tvb, 3, 1):uint()
  if message == Message.request then
    find_in_request(tvb, count, found)
  elseif message == Message.reply then
    find_in_records(tvb, 12, count, found)
  elseif message >= Message.register and message <= Message.notify_ack then
    find_in_records(tvb, 16 + take(tvb, 14, 2):uint(), count, found)
  end
end

local function show_planes(tvb, tree, at)
  local length = Lcaf.header_length + tvb(at + 6, 2):uint()
  local header = planes_header(tvb, tree, at, length)
  local bitmap = header:flags("bitmap", at + Lcaf.header_length, 4)
  local afi, address = tvb(at + Lcaf.address, 2):uint(), Lcaf.address + 2
  if afi == Afi.ipv4 and address + 4 <= length then
    header.item:append_text(", " .. tostring(header:add("ipv4_address", at + address, 4):ipv4()))
  elseif afi == Afi.ipv6 and address + 16 <= length then
    header.item:append_text(", " .. tostring(header:add("ipv6_address", at + address, 16):ipv6()))
  end
  local names = {}
  for index, name in ipairs(PLANES) do
    if has(bitmap, bit.lshift(1, index - 1)) then table.insert(names, name) end
  end
  header.item:append_text(": " .. table.concat(names, ", "))
end

local function read_lisp_control(tvb, pinfo, tree, plain)
  local found = {}
  -- What is wrong with a message is for Wireshark's own dissector to say.
  pcall(find_planes, tvb, found)
  pass_on(plain, found.plain and made("Map-Request with bare ITR-RLOCs", found.plain) or tvb, 0, pinfo, tree)
  for _, at in ipairs(found) do show_planes(tvb, tree, at) end
end

--------------------------------------------------------------------------------------------------------------
-- Zero-pass checksumming (Finn, Hotz and Rogers, 1995), on the two EtherTypes for local experiments

local zero_pass, zero_pass_header = define("zero_pass", "Zero-pass link header", {
  { "inserted", "bool", "Checksum inserted", 16, nil, 0x8000 },
  { "checksum_offset", "uint16", "Checksum offset", base.DEC, nil, 0x7fff },
  { "type", "uint16", "Type", base.HEX, { [0x0800] = "IPv4", [0x86dd] = "IPv6", [0x88b6] = "Zero-pass IPv6" } },
})

zero_pass.dissector = guarded(function(tvb, pinfo, tree)
  local header = zero_pass_header(tvb, tree, 0, 4)
  announce(pinfo, "Zero-pass")
  header:add("inserted", 0, 2)
  if header:add("checksum_offset", 0, 2):bitfield(1, 15) == 0x7fff then
    header.item:append_text(", the receiver parses for the field")
  end
  pass_on(ether_types:get_dissector(header:number("type", 2, 2)), tvb, 4, pinfo, tree)
end)
ether_types:add(0x88b5, zero_pass)

local zero_pass_ipv6, redefined_header = define("zero_pass_ipv6", "Zero-pass IPv6 header", {
  { "checksum", "uint16", "Checksum", base.HEX },
  { "hop_copy", "uint8", "Hop copy" },
})

--- Without its one new word it is a standard header, which Wireshark reads.
zero_pass_ipv6.dissector = guarded(function(tvb, pinfo, tree)
  local header = redefined_header(tvb, tree, 0, 44)
  announce(pinfo, "Zero-pass IPv6")
  header:add("checksum", 8, 2)
  header:add("hop_copy", 10, 1)
  pass_on(ipv6, made("As standard IPv6", raw(tvb, 0, 8) .. raw(tvb, 12)), 0, pinfo, tree)
end)
ether_types:add(0x88b6, zero_pass_ipv6)

--------------------------------------------------------------------------------------------------------------
-- The ports on which Wireshark has a dissector already. That one still does all that it can.

local shared_ports = {
  [Port.lisp] = { read = read_lisp },
  [Port.lisp_control] = { read = read_lisp_control },
}

function underpass.dissector(tvb, pinfo, tree)
  local shared = shared_ports[pinfo.match_uint]
  if not shared or tvb:len() == 0 then return 0 end
  shared.read(tvb, pinfo, tree, shared.plain)
  return tvb:len()
end

for port, shared in pairs(shared_ports) do
  shared.plain = udp_ports:get_dissector(port)
  udp_ports:add(port, underpass)
end
