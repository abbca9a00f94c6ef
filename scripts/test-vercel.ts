// Proves Vercel's path with Vercel's own CLI. Past the install, it needs no account and no network.
import { execFileSync } from 'node:child_process'
import { cpSync, existsSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fail, run } from '../lib/cli/support/command'
import { provideTools } from '../lib/cli/support/npm-tools'
import { copySource } from './support/copy'
import { provideChromium } from './support/test-tools'

// Pinned: not every later release installs, or runs without a login.
const cli = join(provideTools('vercel', { vercel: '59.25.4' }), 'vercel/dist/vc.js')
provideChromium()

// Outside the project, so that neither Vercel nor Next takes the project's folder for the root.
const copy = mkdtempSync(join(tmpdir(), 'rpc-pass-vercel-'))
process.on('exit', () => rmSync(copy, { recursive: true, force: true }))
copySource(copy)
cpSync('node_modules', join(copy, 'node_modules'), { recursive: true, verbatimSymlinks: true })

mkdirSync(join(copy, '.vercel'))
const settings = { framework: 'nextjs', installCommand: '' }
writeFileSync(
  join(copy, '.vercel/project.json'),
  JSON.stringify({ projectId: 'local', orgId: 'local', settings }),
)
Object.assign(process.env, { VERCEL_TELEMETRY_DISABLED: '1', NO_UPDATE_NOTIFIER: '1' })
execFileSync(process.execPath, [cli, 'build'], { cwd: copy, stdio: 'inherit' })

const output = (path: string): boolean => existsSync(join(copy, '.vercel/output', path))
for (const route of ['index', 'api/token', 'api/ticket', 'api/rpc/[chainId]', 'api/ws/[chainId]'])
  if (!output(`functions/${route}.func`) || output(`functions/${route}.prerender-config.json`))
    fail(`${route} was not built as a function that runs for every request.`)
console.log('The page and the routes were built as functions.')

// With that file present, `vercel dev` would ask for a login.
rmSync(join(copy, '.vercel'), { recursive: true })
Object.assign(process.env, { VERCEL_CLI: cli, VERCEL_COPY: copy })
// One at a time, because they share the copy.
run('playwright test main-job --workers 1 --timeout 240000')
