/** The flags of `next dev` and `next start` that our server takes too. */
export const serverFlags = {
  port: { type: 'string', short: 'p' },
  hostname: { type: 'string', short: 'H' },
  webpack: { type: 'boolean' },
  turbopack: { type: 'boolean' },
  turbo: { type: 'boolean' },
} as const

/** The variables that say where to listen, as far as the flags do. */
export function addressIn(flags: { port?: string; hostname?: string }): Record<string, string> {
  return {
    ...(flags.port && { PORT: flags.port }),
    ...(flags.hostname && { HOST: flags.hostname }),
  }
}
