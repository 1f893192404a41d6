// It imports nothing, so the command line can read its options without loading the rest.

/** Adds a naming such as "8473=vxlan". Throws a RangeError. Whether the name is a tunnel's is for `TunnelFinder`. */
export function withPort(text: string, ports: ReadonlyMap<number, string> = new Map()): Map<number, string> {
  const [, digits, name = ''] = /^\s*(\d+)\s*[=:]\s*(\S+)\s*$/.exec(text.toLowerCase()) ?? [];
  const port = Number(digits);
  if (!(port >= 1 && port <= 0xffff))
    throw new RangeError('Give a port from 1 to 65535 and its plane, as in 8473=vxlan.');
  if ((ports.get(port) ?? name) !== name)
    throw new RangeError(`Port ${port} is already named as ${ports.get(port)}.`);
  return new Map(ports).set(port, name);
}
