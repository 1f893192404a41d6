import { execFileSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { concat, pattern } from '@support/bytes.ts';
import { pcapFile, readPcap } from '@support/capture-files.ts';
import { capturePath, ROOT } from '@support/paths.ts';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { RecordCursor } from '../src/in-place.ts';
import { CaptureReader, CaptureWriter, LinkType } from '../src/index.ts';

test('a file that tcpdump wrote is written again byte for byte', async () => {
  const file = new Uint8Array(readFileSync(capturePath('oor/oor-lisp.outer.pcap')));
  const writer = new CaptureWriter({ linkType: LinkType.ethernet });
  const parts = [writer.take()];
  for await (const records of new CaptureReader(file)) for (const record of records) writer.add(record);
  expect(concat(...parts, writer.take())).toEqual(file);
});

test('pcap keeps nanoseconds on request, and refuses a second link type', () => {
  const writer = new CaptureWriter({ linkType: LinkType.raw, precision: 'nanoseconds' });
  const record = { seconds: 7, nanoseconds: 999999999, linkType: LinkType.raw, bytes: pattern(70000) };
  writer.add(record);
  expect(() => writer.add({ ...record, linkType: LinkType.ethernet })).toThrow(/use pcapng/);
  const expected = pcapFile([{ bytes: record.bytes, seconds: 7, fraction: 999999999 }], {
    linkType: 101,
    nanoseconds: true,
  });
  expect(Buffer.compare(writer.take(), expected)).toBe(0);
});

test('pcapng keeps any time, length and mix of links', async () => {
  const record = fc.record({
    seconds: fc.nat(0xffffffff),
    nanoseconds: fc.nat(999999999),
    linkType: fc.constantFrom(...Object.values(LinkType)),
    bytes: fc.uint8Array({ maxLength: 9 }),
    originalLength: fc.integer({ min: 9, max: 99 }),
    fcsLength: fc.constantFrom(0, 4),
  });
  const property = fc.asyncProperty(fc.array(record), async (records) => {
    const writer = new CaptureWriter({ format: 'pcapng', linkType: LinkType.ethernet });
    const chunks = records.map((next) => {
      writer.add(next);
      return writer.take();
    });
    const read = [];
    for await (const batch of new CaptureReader([...chunks, writer.take()])) read.push(...batch);
    const links = [`${LinkType.ethernet} 0`, ...records.map((each) => `${each.linkType} ${each.fcsLength}`)];
    const interfaceOf = (place) => [...new Set(links)].indexOf(links[place + 1]) || undefined;
    expect(read).toEqual(records.map((each, place) => ({ ...each, interface: interfaceOf(place) })));
  });
  await fc.assert(property);
});

test("the README's example runs", () => {
  const [, example] = /```js\n(.*?)```/s.exec(readFileSync(join(ROOT, 'packages/capture/README.md'), 'utf8'));
  const folder = mkdtempSync(join(tmpdir(), 'underpass-test-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const [input, output] = [capturePath('linux/vxlan.inner.pcap'), join(folder, 'out.pcap')];
  execFileSync(process.execPath, ['--input-type=module', '-', input, output], { cwd: ROOT, input: example });
  expect(readPcap(output)).toMatchObject({
    linkType: LinkType.raw,
    packets: readPcap(input).packets.map((frame) => frame.subarray(14)),
  });
});

test.each(['pcap', 'pcapng'])(
  '%s gets the same bytes from a cursor as from a record, even those of a NaN',
  (format) => {
    const memory = Uint8Array.from({ length: 300 }, (_, at) => [0xff, 0xf0, 0x7f, 0xf1, at][at % 5]);
    const [byCursor, byRecord] = [0, 1].map(() => new CaptureWriter({ format, linkType: LinkType.raw }));
    const cursor = new RecordCursor(memory);
    for (let start = 0; start < 8; start++) {
      for (let limit = start; limit <= memory.length; limit++) {
        cursor.moveTo(LinkType.raw, start, limit, limit);
        byCursor.add(cursor);
        byRecord.add(cursor.toRecord());
      }
    }
    expect(Buffer.compare(byCursor.take(), byRecord.take())).toBe(0);
  },
);
