import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pcapFile } from '@support/capture-files.ts';
import { newFolder, RAW } from '@support/capture-tools.ts';
import { ipv4, udp } from '@support/packets.ts';
import { expect, test } from 'vitest';
import { Etr, recordsOf, translate } from '../src/index.ts';
import { askingItr, mapServer, notify, reply, site } from './world.ts';

const FIELDS = ['type', 'mreq.flags.probe', 'mreq.flags.smr', 'mrep.flags.probe', 'loc.locator'];

function dissect(datagrams) {
  const file = join(newFolder(), 'control.pcap');
  const packets = datagrams.map(({ bytes }) => ipv4(udp({ destinationPort: 4342, payload: bytes })));
  writeFileSync(file, pcapFile(packets, { linkType: RAW }));
  const fields = [...FIELDS.map((name) => `lisp.${name}`), '_ws.expert.message'].flatMap((name) => [
    '-e',
    name,
  ]);
  const text = execFileSync('tshark', ['-r', file, '-T', 'fields', '-E', 'separator=|', ...fields], {
    stdio: 'pipe',
  });
  return String(text).replaceAll('True', '1').replaceAll('False', '0').trimEnd().split('\n');
}

test('tshark reads a request, a probe and its reply, a registration and a solicitation without complaint', () => {
  const plain = { ...mapServer, multipleDataPlanes: false };
  const { world, itr, where } = askingItr({ mapServer: plain });
  const etr = new Etr({ site: site(1), environment: world, mapServer: plain });
  const last = () => world.sent.at(-1);
  const confirm = () => etr.receive(notify(last().message.nonce, last().message.records));
  where();
  itr.receive(
    reply(
      last().message.nonce,
      recordsOf(site(1)).map((record) => translate(record, 'plain', {})),
    ),
  );
  where();
  world.pass(100);
  etr.receive(last());
  etr.advertise(site(1, { rlocs: ['192.0.2.9'], eids: site(1).settings.eids.slice(0, 1) }));
  etr.receive(reply(last().message.nonce, []));
  confirm();
  etr.tick();
  expect(dissect(world.sent)).toEqual([
    '8,1|0|0|||',
    '1|1|0|||',
    '2|||1|192.0.2.2|',
    '8,1|0|0|||',
    '3||||192.0.2.9|',
    '1|0|1|||',
  ]);
});
