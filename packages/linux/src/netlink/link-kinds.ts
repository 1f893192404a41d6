// The settings that belong to one kind of device: IFLA_LINKINFO in linux/if_link.h.

import type { Address } from '@underpass/codecs';
import { attributesOf, textOf } from './message.ts';

const Info = { kind: 1, data: 2 } as const;
const Vxlan = { instance: 1, local4: 4, proxy: 11, port: 15, local6: 17, external: 25, gpe: 27 } as const;
const Geneve = { instance: 1, remote4: 2, port: 5, external: 6, remote6: 7, withoutEthernet: 14 } as const;
const VLAN_ID = 1;

export interface TunnelSettings {
  readonly plane: 'vxlan' | 'vxlan-gpe' | 'geneve';
  readonly instance: number;
  readonly port: number;
  readonly local: Address | undefined;
  /** Geneve's one endpoint. A VXLAN device keeps its endpoints in its FDB. */
  readonly remote: Address | undefined;
  /** Each packet brings its own endpoint and VNI, from a route, an eBPF program or Open vSwitch. */
  readonly isExternal: boolean;
  /** The device answers ARP and neighbour solicitations from its own neighbour table, and floods none. */
  readonly isProxy: boolean;
  readonly carriesEthernet: boolean;
}

export interface LinkKind {
  /** As `ip link add` names it, such as `bridge` or `vxlan`. It is empty for hardware. */
  readonly kind: string;
  readonly tunnel?: TunnelSettings;
  readonly vlan?: number | undefined;
}

const unlessZero = (address: Buffer | undefined): Address | undefined =>
  address?.some((byte) => byte !== 0) ? address : undefined;

function vxlanSettings(data: Map<number, Buffer>): TunnelSettings {
  return {
    plane: data.has(Vxlan.gpe) ? 'vxlan-gpe' : 'vxlan',
    instance: data.get(Vxlan.instance)?.readUInt32LE() ?? 0,
    port: data.get(Vxlan.port)?.readUInt16BE() ?? 0,
    local: unlessZero(data.get(Vxlan.local4) ?? data.get(Vxlan.local6)),
    remote: undefined,
    isExternal: data.get(Vxlan.external)?.[0] === 1,
    isProxy: data.get(Vxlan.proxy)?.[0] === 1,
    carriesEthernet: !data.has(Vxlan.gpe),
  };
}

function geneveSettings(data: Map<number, Buffer>): TunnelSettings {
  return {
    plane: 'geneve',
    instance: data.get(Geneve.instance)?.readUInt32LE() ?? 0,
    port: data.get(Geneve.port)?.readUInt16BE() ?? 0,
    local: undefined,
    remote: unlessZero(data.get(Geneve.remote4) ?? data.get(Geneve.remote6)),
    isExternal: data.has(Geneve.external),
    isProxy: false,
    carriesEthernet: !data.has(Geneve.withoutEthernet),
  };
}

export function kindOf(linkInfo: Buffer | undefined): LinkKind {
  const info = attributesOf(linkInfo);
  const kind = textOf(info.get(Info.kind));
  const data = attributesOf(info.get(Info.data));
  if (kind === 'vxlan') return { kind, tunnel: vxlanSettings(data) };
  if (kind === 'geneve') return { kind, tunnel: geneveSettings(data) };
  return kind === 'vlan' ? { kind, vlan: data.get(VLAN_ID)?.readUInt16LE() } : { kind };
}
