import { toHex } from '@support/bytes.ts';
import { readPcap } from '@support/capture-files.ts';
import { controlMessages, isSigned, OOR_KEY } from '@support/lisp-control.ts';
import { capturePath } from '@support/paths.ts';
import { expect, test } from 'vitest';
import { OOR_SITES, startMapServer } from './support.ts';

const MAP_SERVER = 'c0000201';
const LOCATOR_COUNT_BYTE = 16;
const ACTION_BYTE = 18;
const NATIVELY_FORWARD = 0x20;

const messages = controlMessages();
const frames = readPcap(capturePath('oor/oor-control.pcap')).packets.map((frame, index) => ({
  number: index + 1,
  source: toHex(frame.subarray(26, 30)),
  destination: toHex(frame.subarray(30, 34)),
  bytes: messages[index],
}));

function nonceOf(bytes) {
  const start = bytes[0] === 0x80 ? 12 + (bytes[4] === 0x45 ? 20 : 40) : 0;
  return toHex(bytes.subarray(start + 4, start + 12));
}

test("answers Open Overlay Router's tunnel routers as its own map-server did", async () => {
  const { peer } = await startMapServer(OOR_SITES(OOR_KEY));
  const sent = frames.filter((frame) => frame.destination === MAP_SERVER);
  expect(sent).toHaveLength(30);

  for (const { number, bytes } of sent) {
    const ours = await peer.exchange(bytes);
    const theirs = frames.find(
      (frame) => frame.source === MAP_SERVER && nonceOf(frame.bytes) === nonceOf(bytes),
    );
    if (bytes[0] >> 4 === 3) {
      // Its Map-Notify clears the L flag, where ours copies the records as RFC 9301 asks.
      expect(toHex(ours.subarray(0, 16)), `frame ${number}`).toBe(toHex(theirs.bytes.subarray(0, 16)));
      expect(toHex(ours.subarray(36))).toBe(toHex(bytes.subarray(36)));
      expect(isSigned(ours, OOR_KEY)).toBe(true);
    } else {
      // Its negative replies have the A flag, which only an ETR may set, and in an instance may lack an action.
      const isNegative = theirs.bytes[0] === 0x20 && theirs.bytes[LOCATOR_COUNT_BYTE] === 0;
      const expected = isNegative ? theirs.bytes.with(ACTION_BYTE, NATIVELY_FORWARD) : theirs.bytes;
      expect(toHex(ours), `frame ${number}`).toBe(toHex(expected));
    }
  }
});
