import { TICK_MS } from '@underpass/mapping';
import { Random } from '@underpass/underlay';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { SimulatedNetwork } from './simulated-network.ts';

const SEED = Number(process.env.SEED ?? 1995);
const HISTORIES = Number(process.env.HISTORIES ?? 8);
const NAMES = ['west', 'east', 'north'];
/** Any two have `lisp` in common. */
const PLANE_LISTS = [
  ['lisp'],
  ['gue', 'lisp'],
  ['vxlan', 'gue', 'lisp'],
  ['lisp', 'geneve'],
  ['geneve', 'vxlan', 'lisp'],
];

beforeEach(() =>
  vi.useFakeTimers({
    now: 1.8e12,
    toFake: ['Date', 'setTimeout', 'clearTimeout', 'setInterval', 'clearInterval'],
  }),
);
afterEach(() => vi.useRealTimers());

/** Site n has the host 10.n.0.1. With `listen: 192.0.2.1`, the map-server runs beside east's router. */
function start({ listen = '192.0.2.100', random = seeded(SEED), names = NAMES } = {}) {
  const site = (name, n) => [
    name,
    { eids: [`10.${n}.0.0/16`], rlocs: [`192.0.2.${n || 9}`], key: name, planes: ['gue', 'lisp'] },
  ];
  const file = { mapServer: { listen, rateLimit: 0 }, sites: Object.fromEntries(NAMES.map(site)) };
  const network = new SimulatedNetwork(file, random);
  network.startServer({ keepsState: false });
  for (const name of names) network.startRouter(name);
  return network;
}

/** Sends a packet between each pair of sites, and lists those that went astray. */
function strays(network) {
  const sites = Object.entries(network.file.sites).filter(([name]) => network.routers.has(name));
  return sites.flatMap(([from, { planes }]) =>
    sites.flatMap(([to, there]) => {
      if (from === to) return [];
      const right = `${planes.find((plane) => there.planes.includes(plane))} to ${there.rlocs[0]}`;
      const taken = network.route(from, `10.${NAMES.indexOf(to)}.0.1`);
      return taken === right ? [] : `${from} sends to ${to} by "${taken}", not "${right}"`;
    }),
  );
}

async function pass(network, seconds, eachTick = strays) {
  for (let ms = 0; ms < seconds * 1000; ms += TICK_MS) {
    eachTick(network);
    await network.tick();
  }
}

async function expectWorking(network, { within, lasting = 10 }) {
  await pass(network, within);
  await pass(network, lasting, () => expect(strays(network)).toEqual([]));
  expect([...network.routers.values()].filter(({ etr }) => !etr.registered)).toEqual([]);
}

function seeded(seed) {
  const generator = new Random(seed);
  return () => generator.fraction();
}

test.each([
  ['other planes', '192.0.2.1', { planes: ['vxlan', 'lisp'] }],
  ['another RLOC', '192.0.2.100', { rlocs: ['192.0.2.77'] }],
])(
  'a site that restarts its router and the map-server with %s is back in 5 s',
  async (_what, listen, change) => {
    const network = start({ listen });
    await expectWorking(network, { within: 2 });
    Object.assign(network.file.sites.east, change);
    network.startServer({ keepsState: false });
    network.startRouter('east');
    await expectWorking(network, { within: 5 });
  },
);

test('after a map-server has lost its state, a new site reaches the old ones in 5 s', async () => {
  const network = start({ names: ['west', 'east'] });
  await pass(network, 10, () => {});
  network.startServer({ keepsState: false });
  network.startRouter('north');
  await expectWorking(network, { within: 5 });
});

test('no packet is lost as mappings and registrations are renewed', async () => {
  await expectWorking(start({ names: ['west', 'east'] }), { within: 2, lasting: 11 * 60 });
});

/** A minute of restarts and edits, at the end of which every process runs on the latest file. */
async function disturb(network, random) {
  const pick = (items) => items[Math.floor(random() * items.length)];
  const maybe = () => random() < 0.5;
  const restartServer = () => network.startServer({ keepsState: maybe() });
  const tellServer = () => (maybe() ? network.reloadServer() : restartServer());
  const stop = (name) => network.stopRouter(name, { withdraws: maybe() });
  const edit = (name, site) => {
    if (maybe()) site.planes = pick(PLANE_LISTS);
    else site.eids = [`10.${NAMES.indexOf(name)}.0.0/${pick([16, 20, 24])}`];
    tellServer();
  };
  const events = [
    restartServer,
    () => network.stopServer(),
    stop,
    (name, site) => [edit(name, site), network.reloadRouter(name)],
    (name, site) => [stop(name), edit(name, site)],
    (name, site) => {
      stop(name);
      if (maybe()) site.key += '2';
      // The map-server's host keeps its address.
      if (site.rlocs[0] !== network.file.mapServer.listen)
        site.rlocs = [`198.51.${NAMES.indexOf(name)}.${pick([1, 2, 3])}`];
      tellServer();
    },
  ];
  const revive = (isCertain) => {
    if (!network.server && (isCertain || maybe())) restartServer();
    for (const name of NAMES)
      if (!network.routers.has(name) && (isCertain || maybe())) network.startRouter(name);
  };
  for (let step = 0; step < 12; step++) {
    await pass(network, random() * 10, random() < 0.8 ? strays : () => {});
    const name = pick(NAMES);
    pick(events)(name, network.file.sites[name]);
    revive(step === 11);
  }
}

test.each([
  ['on a clean wire', { loss: 0, late: 0, repeat: 0 }],
  ['with lost, late and repeated messages', { loss: 0.5, late: 0.2, repeat: 0.2 }],
])(
  '10 s after restarts and edits %s, every pair of sites is on the right plane',
  async (_wire, faults) => {
    for (let seed = SEED; seed < SEED + HISTORIES; seed++) {
      const random = seeded(seed);
      const network = start({ listen: seed % 2 ? '192.0.2.1' : '192.0.2.100', random });
      network.faults = faults;
      await disturb(network, random);
      network.faults = { loss: 0, late: 0, repeat: 0 };
      await expectWorking(network, { within: 10 }).catch((cause) => {
        throw new Error(`with SEED=${seed}: ${cause.message}`, { cause });
      });
      network.stopServer();
    }
  },
  HISTORIES * 10_000,
);
