// Runs scripts/<name>.ts, installing first if need be. Plain JavaScript: tsx may not be there yet.
import { spawnSync } from 'node:child_process'
import { existsSync, readFileSync } from 'node:fs'

const [major = 0, minor = 0] = process.versions.node.split('.').map(Number)
if (major < 20 || (major === 20 && minor < 19)) {
  console.error(`RPC Pass needs Node 20.19 or later, and this is ${process.versions.node}.`)
  process.exit(1)
}

const [name = ''] = process.argv.splice(2, 1)
const { dependencies, devDependencies } = JSON.parse(readFileSync('package.json', 'utf8'))
// These three also run on servers that were installed without development packages.
const needed = ['keys', 'doctor', 'revoke'].includes(name)
  ? dependencies
  : { ...dependencies, ...devDependencies }

/** @type {(entry: [string, string]) => boolean} */
const isInstalled = ([dependency, wanted]) => {
  const manifest = `node_modules/${dependency}/package.json`
  if (!existsSync(manifest)) return false
  return !/^\d/.test(wanted) || JSON.parse(readFileSync(manifest, 'utf8')).version === wanted
}

if (!Object.entries(needed).every(isInstalled)) {
  const fresh = existsSync('package-lock.json') && !existsSync('node_modules')
  const command = `npm ${fresh ? 'ci' : 'install'} --include=dev --no-audit --no-fund`
  console.log(`Installing dependencies: ${command}`)
  const { status } = spawnSync(command, { shell: true, stdio: 'inherit' })
  if (status !== 0) process.exit(status ?? 1)
}

process.env.NEXT_TELEMETRY_DISABLED = '1'
const { register } = await import('tsx/esm/api')
register()
await import(`./${name}.ts`)
