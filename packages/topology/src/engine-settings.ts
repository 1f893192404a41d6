import type { GueSettings, SiteSettings } from '@underpass/dataplane';
import { protectedPlanes } from './protection.ts';
import type { Site } from './site.ts';
import { asList } from './tunnel-options.ts';

function gueSettings({
  cookie,
  hmac: hmacs,
  transformKey: transformKeys,
  ...flags
}: Site['gue']): GueSettings {
  const [hmac, ...otherHmacs] = asList(hmacs).map(({ keyId, key }) => ({ keyId, key: key.bytes() }));
  const [transformKey, ...otherTransformKeys] = asList(transformKeys).map((key) => key.bytes());
  const others = otherHmacs.length + otherTransformKeys.length > 0 && { otherHmacs, otherTransformKeys };
  return { ...flags, cookie: cookie?.bytes(), hmac, transformKey, ...others };
}

/** What the engine needs to know about a site. It holds GUE keys in the clear, so it must not be logged. */
export function engineSettings(site: Site): SiteSettings {
  const {
    name: _name,
    namedRlocs: _namedRlocs,
    external: _external,
    key: _key,
    tls: _tls,
    addresses: _addresses,
    checkSource: _checkSource,
    dialOnly: _dialOnly,
    isBridge: _isBridge,
    macAddress: _macAddress,
    declaresPlanes: _declaresPlanes,
    allowUnprotected,
    ...settings
  } = site;
  const { variant, ...gte } = site.gte;
  const safe = allowUnprotected ? [] : protectedPlanes(site);
  return {
    ...settings,
    protectedPlanes: safe.length > 0 ? safe : undefined,
    gte: variant === 1 ? { ...gte, flavour: 'variant1' } : gte,
    rlocs: site.rlocs.map(({ address }) => address),
    geneveOptions: site.geneveOptions.map((option) => ({
      ...option,
      data: Uint8Array.from(Buffer.from(option.data, 'hex')),
    })),
    vlanInstances: new Map(
      Object.entries(site.vlanInstances).map(([vlan, instance]) => [Number(vlan), instance]),
    ),
    gue: gueSettings(site.gue),
  };
}
