// A bridge with 1,000 peers and 100,000 learnt addresses, against one with a single peer. One peer is a router; the
// others are addresses of its host, from which frames come, and which answer no probes.

import { residentMegabytes } from '@support/processes.ts';
import { startRouter } from '@support/router.ts';
import { until } from '@support/wait.ts';
import { figure, reportSamples } from '../harness.ts';
import { alternate, prepare, REAL_FRAMES, stream } from '../tunnels.ts';

const PEERS = 1000;
const ADDRESSES = 100_000;
/** A line for each peer would fill the log's pipe while this process waits for `status`. */
const QUIET = { env: { UNDERPASS_LOG: 'error' } };

const site = (rloc: string, more = {}) => ({
  eids: [],
  rlocs: [rloc],
  planes: ['vxlan'],
  rco: true,
  checkSource: true,
  ...more,
});
const pair = {
  west: site('192.0.2.1', { addresses: ['10.1.0.1/8'] }),
  east: site('192.0.2.2', { addresses: ['10.2.0.1/8'] }),
};
const crowd = Array.from({ length: PEERS - 1 }, (_, n) => `198.18.${n >> 8}.${n & 0xff}`);

const routers = [];
const bridges = (more) => async (hosts) => {
  hosts.west.sh('ip route add 198.18.0.0/16 via 192.0.2.2');
  hosts.east.sh(`ip route add local 198.18.0.0/16 dev lo
    nft 'table ip quiet { chain in { type filter hook input priority 0; ip daddr 198.18.0.0/16 drop; }; }'`);
  await startRouter(hosts.east, { sites: pair }, 'east', ['--tap', 'tap0']);
  routers.push(
    await startRouter(hosts.west, { sites: { ...pair, ...more } }, 'west', ['--tap', 'tap0'], QUIET),
  );
};
const sites = Object.fromEntries(crowd.map((rloc, n) => [`site-${n}`, site(rloc)]));
const large = await prepare('1,000 peers', bridges(sites), REAL_FRAMES);
const small = await prepare('one peer', bridges({}), REAL_FRAMES);
const [router] = routers;

// It goes round until it is stopped, as a busy router may miss some.
const talker = large.hosts.east.spawn([
  '/usr/bin/python3',
  '-c',
  `import itertools, socket, time
sender = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
crowd = ${JSON.stringify(crowd)}
for n in itertools.cycle(range(${ADDRESSES})):
    frame = bytes.fromhex('0800000000000000 020000000001 0201%08x 88b5' % n) + bytes(46)
    source = bytes(4) + socket.inet_aton(crowd[n % len(crowd)]) + bytes(4)
    sender.sendmsg([frame], [(socket.IPPROTO_IP, 8, source)], 0, ('192.0.2.1', 4789))
    if n % 100 == 0: time.sleep(0.001)`,
]);
await until(
  () => router.status('?limit=0').macAddresses.total > ADDRESSES,
  'the addresses to be learnt',
  60_000,
);
await talker.stop();

for (const bed of [large, small]) await stream(bed, 1);
const samplesOf = await alternate([large, small], async (bed) => {
  router.status();
  router.get('/metrics');
  return stream(bed);
});
reportSamples(
  {
    work: `Throughput of a bridge, ${large.name}`,
    baseline: small.name,
    unit: 'Gbit/s',
    reach: { atLeast: 0.9 },
  },
  samplesOf(large, 'throughput'),
  samplesOf(small, 'throughput'),
);
figure('Addresses that it knows', router.status().macAddresses.total, 'addresses', { atLeast: ADDRESSES });
figure('Its peak memory, with status and metrics read', residentMegabytes(router.child.pid).peak, 'MB', {
  atMost: 150,
});
process.exit();
