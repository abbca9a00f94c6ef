import { existsSync, readdirSync } from 'node:fs'
import { resolve } from 'node:path'
import { fileURLToPath } from 'node:url'
import { type BuildFailure, type BuildOptions, build, type Plugin } from 'esbuild'
import { appFiles } from '../../config/app-files.mjs'

const here = fileURLToPath(new URL('.', import.meta.url))
const loginFile = appFiles['#rpc-pass/server']

const common = {
  bundle: true,
  platform: 'node',
  format: 'esm',
  target: 'node20.19',
  logLevel: 'silent',
  // The app's modules are for its bundler, which prefers these too.
  mainFields: ['module', 'main'],
} satisfies BuildOptions

/** Stands in for Next's bundler, and refuses Next itself. */
const withoutNext: Plugin = {
  name: 'without-next',
  setup({ onResolve, onLoad }) {
    onResolve({ filter: /^#rpc-pass\/(config|server)$/ }, ({ path }) => ({
      path: resolve(appFiles[path as keyof typeof appFiles]),
    }))
    onResolve({ filter: /^next(\/|$)/ }, ({ path }) => ({
      errors: [{ text: `needs ${path}, which works only inside Next`, detail: 'next' }],
    }))
    onResolve({ filter: /^server-only$/ }, ({ path }) => ({ path, namespace: 'empty' }))
    onLoad({ filter: /./, namespace: 'empty' }, () => ({ contents: '' }))
    // The parser is otherwise found on disk as the relay runs.
    onLoad({ filter: /config[\\/]env-parser\.[jt]s$/ }, () => ({
      contents: "import parser from '@next/env'\nexport const loadParser = () => parser",
      resolveDir: here,
    }))
  },
}

/** Whether the app has a login and, by all that it imports, whether a relay can run it. */
export async function inspectLogin(): Promise<{ exists: boolean; obstacle?: string }> {
  if (!existsSync(loginFile)) {
    // A clone's Next would run such a file, so it must not pass for no login.
    const other = readdirSync('.').find((name) => /^rpc-pass\.server\.[cm]?[jt]sx?$/i.test(name))
    return other ? { exists: true, obstacle: `has been renamed to ${other}` } : { exists: false }
  }
  try {
    await build({ ...common, entryPoints: [loginFile], write: false, plugins: [withoutNext] })
    return { exists: true }
  } catch (error) {
    const { errors = [] } = error as BuildFailure
    const first = errors.find(({ detail }) => detail === 'next')
    return { exists: true, obstacle: first?.text ?? `cannot be bundled (${errors[0]?.text})` }
  }
}

/** Writes the relay, the app's config and all that they import as one file. */
export async function bundleRelay(outfile: string): Promise<{ obstacle?: string | undefined }> {
  const { exists, obstacle } = await inspectLogin()
  const login = exists && !obstacle ? "import('../../auth/identify')" : JSON.stringify({ obstacle })
  await build({
    ...common,
    stdin: {
      contents: `import { serveRelay } from './serve'\nawait serveRelay(async () => (${login}))`,
      resolveDir: here,
    },
    outfile,
    minifyWhitespace: true,
    minifySyntax: true,
    legalComments: 'eof',
    define: { 'process.env.NODE_ENV': '"production"' },
    // For the CommonJS packages inside it.
    banner: {
      js: "import { createRequire as $require } from 'node:module'; const require = $require(import.meta.url), __dirname = '.';",
    },
    plugins: [withoutNext],
  })
  return { obstacle }
}
