import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fromHex, toHex } from '@support/bytes.ts';
import { pcapFile } from '@support/capture-files.ts';
import {
  controlMessages,
  ecm,
  inInstance,
  locator,
  mapRegister,
  mapRequest,
  OOR_KEY,
  record,
  withPlanes,
} from '@support/lisp-control.ts';
import { ipv4, udp } from '@support/packets.ts';
import { capturePath, publicCapturePath } from '@support/paths.ts';
import { formatAddress } from '@underpass/codecs';
import { decodeControl, encodeEncapsulatedRequest } from '@underpass/codecs/lisp-control';
import { expect, onTestFinished, test } from 'vitest';
import { OOR_SITES, startMapServer } from './support.ts';

const TYPES = { 'map-request': 1, 'map-reply': 2, 'map-register': 3, 'map-notify': 4, ecm: 8 };
const RAW_IP = 101;

const hex = (value, digits) => `0x${value.toString(16).padStart(digits, '0')}`;
const FAMILIES = { 4: 'ipv4', 16: 'ipv6', 6: 'mac' };

function* eidFields(eid, plainField) {
  const family = FAMILIES[eid.address.length];
  if (eid.instance !== 0) yield ['lcaf.iid', eid.instance];
  yield [eid.instance === 0 ? plainField(family) : `lcaf.iid.${family}`, formatAddress(eid.address)];
}

function* requestFields(request) {
  const { authoritative: auth, probe, smr, proxyItr: pitr, smrInvoked: smri, sourceEid } = request;
  for (const [name, value] of Object.entries({ auth, probe, smr, pitr, smri }))
    yield [`mreq.flags.${name}`, value];
  if (sourceEid)
    yield* eidFields(sourceEid, (family) =>
      family === 'ipv6' ? 'mreq.srceid_ipv6' : `mreq.srceid.${family}`,
    );
  for (const { address } of request.itrRlocs)
    yield [`mreq.itr_rloc_${FAMILIES[address.length]}`, formatAddress(address)];
  for (const { eid } of request.records) {
    yield ['mreq.record.prefix.length', eid.length];
    yield* eidFields(eid, (family) => `mreq.record.prefix.${family}`);
  }
}

function* recordFields({ eid, ttlMinutes: ttl, action: act, authoritative: auth, version: ver, locators }) {
  const values = { ttl, act, auth, ver, loccnt: locators.length, 'eid.masklen': eid.length };
  for (const [name, value] of Object.entries(values)) yield [`mapping.${name}`, value];
  yield* eidFields(eid, (family) => `mapping.eid.${family}`);
  for (const item of locators) {
    yield* Object.entries({
      'loc.priority': item.priority,
      'loc.weight': item.weight,
      'loc.multicast_priority': item.multicastPriority,
      'loc.multicast_weight': item.multicastWeight,
      'loc.flags.local': item.local,
      'loc.flags.probe': item.probed,
      'loc.flags.reach': item.reachable,
      'loc.locator': formatAddress(item.address),
    });
  }
}

/** What we decode, under tshark's field names. */
function* fieldsOf(bytes) {
  const message = decodeControl(bytes);
  const { type, authentication, identity } = message;
  yield ['type', TYPES[type]];
  if (type === 'ecm') return yield* fieldsOf(message.payload);
  yield* Object.entries({ nonce: hex(message.nonce, 16), records: message.records.length });
  if (type === 'map-request') return yield* requestFields(message);
  if (type === 'map-reply')
    yield* Object.entries({ 'mrep.flags.probe': message.probe, 'mrep.flags.enlr': message.echoNonce });
  if (type === 'map-register')
    yield* Object.entries({ 'mreg.flags.pmr': message.proxyReply, 'mreg.flags.wmn': message.wantNotify });
  if (authentication) {
    const { keyId, algorithmId, data } = authentication;
    yield* Object.entries({
      keyid: hex(keyId * 256 + algorithmId, 4),
      authlen: data.length,
      auth: toHex(data),
    });
  }
  for (const item of message.records) yield* recordFields(item);
  if (identity)
    yield* Object.entries({ xtrid: toHex(identity.xtrId), siteid: hex(identity.siteId, 16).slice(2) });
}

function gathered(bytes) {
  const fields = {};
  for (const [name, value] of fieldsOf(bytes)) {
    fields[`lisp.${name}`] = [
      ...(fields[`lisp.${name}`] ?? []),
      String(typeof value === 'boolean' ? Number(value) : value),
    ];
  }
  return fields;
}

function tshark(path, fields) {
  const checksums = ['-o', 'ip.check_checksum:TRUE', '-o', 'udp.check_checksum:TRUE'];
  const args = ['-r', path, ...checksums, '-T', 'json', ...fields.flatMap((field) => ['-e', field])];
  return JSON.parse(execFileSync('tshark', args, { stdio: 'pipe' }).toString()).map(
    (frame) => frame._source.layers,
  );
}

function expectSameFields(path, messages, alsoAbsent = []) {
  const ours = messages.map(gathered);
  const names = new Set(ours.flatMap(Object.keys));
  expect(tshark(path, [...names, ...alsoAbsent])).toEqual(ours);
}

function captureOf(messages) {
  const folder = mkdtempSync(join(tmpdir(), 'underpass-test-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const packets = messages.map((payload) => ipv4(udp({ sourcePort: 4342, destinationPort: 4342, payload })));
  writeFileSync(join(folder, 'sent.pcap'), pcapFile(packets, { linkType: RAW_IP }));
  return join(folder, 'sent.pcap');
}

test.each([
  [capturePath('oor/oor-control.pcap'), 98],
  [publicCapturePath('lisp_eid_register.pcap'), 2],
])('every message decodes to the fields that tshark shows (%#)', (path, count) => {
  const messages = controlMessages(path);
  expect(messages).toHaveLength(count);
  expectSameFields(path, messages);
});

test('tshark reads what we send as we do, and has no complaint but about type 16', async () => {
  const server = await startMapServer({
    ...OOR_SITES(OOR_KEY),
    lan: { eids: ['02:00:00:00:00:00/24'], instance: 9 },
  });
  const trailer = fromHex('000102030405060708090a0b0c0d0e0f 0000000000000007');
  const mac = inInstance(9, '020000000001');
  const locators = ['192.0.2.1', '20010db8000000000000000000000001'];
  const toServer = controlMessages().filter((bytes) => [3, 8].includes(bytes[0] >> 4));
  const sent = [];
  for (const bytes of [
    ...toServer,
    mapRegister([record(mac, 48, locators, { version: 9 })], 'lan', { trailer, length: 16 }),
    ecm(
      mapRequest([
        [mac, 48],
        ['8.0.0.1', 32],
      ]),
    ),
    ecm(mapRequest([[mac, 48]], { trailer, sourceEid: '198.51.100.1' })),
    mapRequest([['203.0.113.1', 32]]),
  ]) {
    sent.push(await server.peer.exchange(bytes));
  }
  sent.push(encodeEncapsulatedRequest(decodeControl(mapRequest([[mac, 48]]))));
  sent.push(encodeEncapsulatedRequest(decodeControl(mapRequest([[locators[1], 128]]))));
  expectSameFields(captureOf(sent), sent, ['_ws.expert.message', '_ws.malformed']);

  const router = await server.newPeer();
  await router.exchange(
    mapRegister([record('198.51.100.0', 25, [locator(withPlanes(0x81, '192.0.2.1')), '192.0.2.2'])], OOR_KEY),
  );
  const reply = await server.ask('198.51.100.1', 32, { itrRloc: withPlanes(1, '192.0.2.99') });
  const [frame] = tshark(captureOf([reply]), ['lisp.lcaf.type', 'lisp.loc.locator', '_ws.malformed']);
  expect(frame).toEqual({
    'lisp.lcaf.type': ['16'],
    'lisp.loc.locator': expect.arrayContaining(['192.0.2.2']),
  });
});
