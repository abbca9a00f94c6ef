import { resolve } from 'node:path'
import { build } from 'esbuild'

/**
 * Bundles the server and the commands, once for a whole run. Through tsx, each of a hundred
 * processes would take three seconds to start. The tests in `install/` run them as users do.
 */
export default async function compile(): Promise<void> {
  const outdir = resolve('.rpc-pass/compiled')
  await build({
    entryPoints: ['start', 'relay', 'doctor', 'keys', 'revoke', 'usage'].map(
      (name) => `lib/cli/${name}.ts`,
    ),
    outdir,
    outExtension: { '.js': '.mjs' },
    bundle: true,
    platform: 'node',
    format: 'esm',
    external: ['next', 'esbuild', 'ioredis', 'prom-client', 'undici', 'ws'],
  })
  process.env.TEST_COMPILED = outdir
}
