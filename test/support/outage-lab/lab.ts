// Builds a plan in namespaces, and offers the cases their means of breaking it.

import { fileURLToPath } from 'node:url';
import { Host } from '../netns.ts';
import { startRouter } from '../router.ts';
import { until } from '../wait.ts';
import type { Case, Mix } from './case.ts';
import { drawPlan, type Layout, type Plan } from './plan.ts';

export type Node = Plan['a'] & { host: Host; pod: Host; edge: Host };

const ORDINARY: Mix = { ping: 4, udp: 6, tcp: 4, bulk: 1 };
const FLOOD = '00:00:00:00:00:00';
const FORWARD = 'echo 1 > /proc/sys/net/ipv4/ip_forward; echo 1 > /proc/sys/net/ipv6/conf/all/forwarding';

const python = (script: string) => [
  '/usr/bin/python3',
  '-S',
  fileURLToPath(new URL(script, import.meta.url)),
];
const noOffload = (device: string) => `ethtool -K ${device} tx off rx off > /dev/null`;

/** Like `Host.sh`, but other labs go on meanwhile. */
export async function sh(host: Host, script: string): Promise<string> {
  const { status, stdout, stderr } = await host.run(`set -eu\n${script}`);
  if (status !== 0) throw new Error(`in ${host.name}:\n${script}\n${stderr}`);
  return stdout;
}

/** Builds the case's overlay with its fault in place. The seed draws whatever `layout` leaves open. */
export async function startLab(
  outage: Case,
  { seed = 1, ...layout }: { seed?: number } & Partial<Layout> = {},
) {
  const plan = drawPlan(outage, seed, layout);
  outage.plan?.(plan);
  const lab = new Lab(outage, plan);
  try {
    await lab.build();
    await outage.apply?.(lab);
  } catch (error) {
    lab.remove();
    throw error;
  }
  return lab;
}

export class Lab {
  readonly outage: Case;
  readonly plan: Plan;
  readonly layout: Layout;
  readonly a: Node;
  readonly b: Node;
  readonly c: Node;
  /** Traffic that a case began before the captures. */
  underWay: Promise<object>;
  readonly #hosts: Host[] = [];
  readonly #nodes: Node[];
  #chains = 0;

  constructor(outage: Case, plan: Plan) {
    this.outage = outage;
    this.plan = plan;
    this.layout = plan.layout;
    const edges = [this.addHost('edge'), this.addHost('edge')];
    this.#nodes = plan.built.map((name) => {
      const edge = edges[name === 'a' ? 0 : 1];
      this[name] = { ...plan[name], host: this.addHost(name), pod: this.addHost('pod'), edge };
      return this[name];
    });
  }

  get tunnelDevice(): string {
    return this.layout.plane === 'kernel' ? this.plan.tunnelDevice : 'underpass0';
  }

  /** The plane as a report names it. */
  get plane(): string {
    return this.layout.plane === 'kernel' ? 'vxlan' : this.layout.plane;
  }

  /** What a user who knows the overlay's unusual ports would tell a capture tool. */
  get portFlags(): string[] {
    if (this.layout.port === 'usual' || this.plane === 'nvgre') return [];
    return [...new Set([this.a.port, this.b.port])].flatMap((port) => ['--port', `${port}=${this.plane}`]);
  }

  /** An nftables match for the tunnel's packets. */
  get tunnelled(): string {
    return this.plane === 'nvgre' ? 'meta l4proto gre' : `udp dport { ${this.a.port}, ${this.b.port} }`;
  }

  /** nftables' names for the two IP versions. */
  get ip() {
    const name = (version) => (version === 4 ? 'ip' : 'ip6');
    return { inner: name(this.layout.inner), outer: name(this.layout.outer) };
  }

  toString(): string {
    const { mode, plane, inner, outer, offload } = this.layout;
    const offloads = offload ? 'on' : 'off';
    return `${mode} ${plane}, IPv${inner} in IPv${outer}, port ${this.a.port}, offloads ${offloads}`;
  }

  addHost(label: string): Host {
    this.#hosts.push(new Host(label));
    return this.#hosts.at(-1);
  }

  remove(): void {
    for (const host of this.#hosts) host.remove();
  }

  /** Adds a chain of nftables rules at a hook. */
  filter(host: Host, hook: string, rules: string, { family = 'inet', type = 'filter', priority = 0 } = {}) {
    const chain = `chain rules${this.#chains++} { type ${type} hook ${hook} priority ${priority}; ${rules}; }`;
    return sh(host, `nft 'table ${family} lab { ${chain}; }'`);
  }

  /** Applies rules to the packets that are on their way to these nodes, in the middle of the underlay. */
  onWire(receivers: Node[], rules: string) {
    return Promise.all(
      receivers.map(({ edge }) => this.filter(edge, 'ingress device middle', rules, { family: 'netdev' })),
    );
  }

  /** Runs one program for as long as the lab stands, once it says that it is ready. */
  async #serve(host: Host, command: string[]): Promise<void> {
    const server = host.spawn(command);
    await until(() => server.stdout().includes('ready') || server.child.exitCode !== null, command.join(' '));
    if (server.child.exitCode !== null) throw new Error(server.stderr());
  }

  /** Answers what `converse` sends. */
  serve(host: Host): Promise<void> {
    return this.#serve(host, [...python('traffic.py'), 'serve']);
  }

  /**
   * Starts conversations with an address, and gives `{ asked, answered }` for them. On a healthy overlay it waits
   * long for each answer, so that a busy machine does not look like an outage.
   */
  async converse(from: Host, to: string, mix = this.outage.mix ?? ORDINARY) {
    const patience = this.outage.cause === null ? 20 : 3.3;
    const { status, stdout, stderr } = await from.run(
      `${python('traffic.py').join(' ')} ask ${to} ${patience} '${JSON.stringify(mix)}'`,
    );
    if (status !== 0) throw new Error(`the traffic to ${to} failed: ${stderr}`);
    return JSON.parse(stdout);
  }

  /** Makes the case's traffic. */
  traffic(): Promise<object[]> {
    const { a, b, outage } = this;
    if (outage.traffic) return outage.traffic(this);
    const pairs = outage.bothSend
      ? [
          [a, b],
          [b, a],
        ]
      : [[a, b]];
    return Promise.all(pairs.map(([from, to]) => this.converse(from.pod, to.podAddress)));
  }

  async build(): Promise<void> {
    const nodes = this.#nodes;
    await this.#buildMiddle();
    await Promise.all(nodes.map((node) => this.#buildNode(node)));
    await Promise.all(nodes.map((node) => this.#buildOverlay(node)));
    await Promise.all(nodes.map(({ pod }) => this.serve(pod)));
  }

  /** The underlay drops what it has no route for, and says nothing. */
  async #buildMiddle(): Promise<void> {
    const { a, b, plan } = this;
    const { middle } = plan;
    await sh(a.edge, `ip link add middle type veth peer middle netns ${b.edge.name}`);
    const side = (edge: Host, own: number, beyond: Plan['a'][]) =>
      sh(
        edge,
        `${FORWARD}; ${noOffload('middle')}
        ip address add ${middle.host(own)}/${middle.length} dev middle; ip link set middle up
        ${beyond.map(({ network }) => `ip route add ${network.prefix} via ${middle.host(3 - own)}`).join('\n')}
        ip route add blackhole default; ip -6 route add blackhole default`,
      );
    await Promise.all([side(a.edge, 1, [b, plan.c]), side(b.edge, 2, [a])]);
  }

  /** The node with its link to the edge, and a pod on its bridge. */
  async #buildNode(node: Node): Promise<void> {
    const { host, pod, edge, network, pods } = node;
    const { overlayMtu, layout } = this.plan;
    const box = node === this.a && this.plan.box;
    const port = `to-${node.name}`;
    // A box joins `nic` to `cable` in user space, and takes no part in IP.
    const boxPorts = `
      ip link add cable type veth peer ${port}; ${noOffload('cable')}
      for end in nic cable; do
        echo 1 > /proc/sys/net/ipv6/conf/$end/disable_ipv6; ip link set $end arp off up
        nft "table netdev box { chain $end { type filter hook ingress device $end priority 0; drop; }; }"
      done`;
    await sh(
      edge,
      `ip link add ${box ? 'nic' : port} type veth peer eth0 netns ${host.name}
      ${box ? boxPorts : ''}
      ${noOffload(port)}
      ip address add ${network.host(1)}/${network.length} dev ${port}; ip link set ${port} address ${node.gatewayMac} up`,
    );
    if (box) await this.#serve(edge, [...python('box.py'), box]);
    await sh(
      host,
      `${FORWARD}
      for calls in /proc/sys/net/bridge/bridge-nf-call-*; do [ ! -e $calls ] || echo 0 > $calls; done
      ${layout.offload ? '' : noOffload('eth0')}
      ${box ? 'ethtool -K eth0 tso off gso off tx-udp_tnl-segmentation off tx-udp_tnl-csum-segmentation off' : ''}
      ethtool -K eth0 rx off
      ip -batch - <<END
        address add ${node.address}/${network.length} dev eth0
        link set eth0 up
        route add default via ${network.host(1)}
        link add cni0 address ${this.plan.random.mac()} up type bridge mcast_snooping 0
        address add ${node.bridgeAddress}/${pods.length} dev cni0
        link add veth0 mtu ${overlayMtu} master cni0 up type veth peer eth0 mtu ${overlayMtu} address ${node.podMac} netns ${pod.name}\nEND`,
    );
    await sh(
      pod,
      `ip link set eth0 up; ip address add ${node.podAddress}/${pods.length} dev eth0
      ${layout.offload ? '' : noOffload('eth0')}
      ip route add default via ${node.bridgeAddress}`,
    );
    // The kernel puts off a new carrier for up to a second, unless someone asks about the device.
    await sh(host, 'ip link show veth0; ip link show cni0; ip link show eth0');
    await sh(host, `ping -c 1 -i 0.2 -w 30 ${this.plan.middle.host(node === this.a ? 2 : 1)}`);
  }

  async #buildOverlay(node: Node): Promise<void> {
    const peers = this.plan.known.filter((name) => name !== node.name).map((name) => this.plan[name]);
    if (this.layout.plane === 'kernel') await sh(node.host, this.#vxlanCommands(node, peers));
    else await this.#startRouter(node, peers);
  }

  #vxlanCommands(node: Node, peers: Plan['a'][]): string {
    const { tunnelDevice: device, overlayMtu, layout } = this.plan;
    const isRouted = layout.mode === 'routed';
    const remote = ({ address, vni, port }) =>
      `dev ${device} dst ${address} ${vni ? `vni ${vni}` : ''} ${port ? `port ${port}` : ''}`;
    const routeTo = ({ pods, advertised }) => `
      ip neighbour add ${pods.host(0)} lladdr ${advertised.mac} dev ${device} nud permanent
      bridge fdb add ${advertised.mac} ${remote(advertised)}
      ip route add ${pods.prefix} via ${pods.host(0)} dev ${device} onlink`;
    const floodTo = ({ advertised }) => `bridge fdb append ${FLOOD} ${remote(advertised)}`;
    return `
      ip link add ${device} address ${node.mac} type vxlan id ${node.vni} dstport ${node.port} \
        local ${node.address} dev eth0 ${isRouted ? 'nolearning' : ''} ${node.options.join(' ')}
      ip link set ${device} mtu ${overlayMtu} ${isRouted ? '' : 'master cni0'} up
      ${isRouted ? `ip address add ${node.pods.host(0)} dev ${device}` : ''}
      ${peers.map(isRouted ? routeTo : floodTo).join('\n')}`;
  }

  /** Each router has a file of its own, in which the whole overlay has this node's instance and port. */
  async #startRouter(node: Node, peers: Plan['a'][]): Promise<void> {
    const { plane } = this.layout;
    const site = ({ pods }, rloc: string) => ({
      eids: [pods.prefix],
      rlocs: [rloc],
      planes: [plane],
      instance: node.vni,
      ports: plane === 'nvgre' ? {} : { [plane]: node.port },
    });
    const sites = Object.fromEntries([
      [node.name, site(node, node.address)],
      ...peers.map((peer) => [peer.name, site(peer, peer.advertised.address)]),
    ]);
    await startRouter(node.host, { sites }, node.name);
  }
}
