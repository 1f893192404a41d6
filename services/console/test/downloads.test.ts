import { once } from 'node:events';
import { readdirSync, readlinkSync } from 'node:fs';
import { get } from 'node:http';
import { pattern } from '@support/bytes.ts';
import { pcapFile } from '@support/capture-files.ts';
import { ipv4, udp } from '@support/packets.ts';
import { until } from '@support/wait.ts';
import { expect, onTestFinished, test } from 'vitest';
import { startScriptedTestbed } from './scripted-testbed.ts';

const isResult = (fd) => {
  try {
    return /underpass-[\w-]{36} \(deleted\)$/.test(readlinkSync(`/proc/self/fd/${fd}`));
  } catch {
    return false;
  }
};

/** Gives the testbed, a stored replay larger than any socket's buffers, and a way to start a download of it. */
async function withLargeReplay(stallSeconds) {
  const testbed = await startScriptedTestbed({ UNDERPASS_STALL_SECONDS: stallSeconds });
  onTestFinished(() => testbed.stop());
  const packets = Array(300).fill(ipv4(udp({ payload: pattern(60_000) })));
  const { id } = await testbed.post('/v1/replays?from=west&to=east', pcapFile(packets, { linkType: 101 }));
  async function openUnread() {
    const request = get(`${testbed.url}/v1/replays/${id}/wire.pcap`, { agent: false }).on('error', () => {});
    onTestFinished(() => request.destroy());
    const [response] = await once(request, 'response');
    return response.on('error', () => {});
  }
  return { testbed, id, openUnread };
}

test('a download that is never read is cut off, which frees a deleted result', async () => {
  const { testbed, id, openUnread } = await withLargeReplay('0.2');
  await openUnread();
  await testbed.request('DELETE', `/v1/replays/${id}`);
  await until(() => !readdirSync('/proc/self/fd').some(isResult), 'the files to be closed', 20_000);
  expect(await testbed.metric('underpass_http_closed_connections_total', { reason: 'stalled' })).toBe(1);
});

test('only so many downloads run at once', async () => {
  const { openUnread } = await withLargeReplay('600');
  const responses = await Promise.all(Array.from({ length: 34 }, openUnread));
  expect(responses.map(({ statusCode }) => statusCode).sort()).toEqual([...Array(32).fill(200), 429, 429]);
  responses.find(({ statusCode }) => statusCode === 200).destroy();
  await until(async () => (await openUnread()).statusCode === 200, 'its place to be free');
});
