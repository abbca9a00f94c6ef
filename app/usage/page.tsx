import type { Metadata } from 'next'
import { headers } from 'next/headers'
import type { ReactNode } from 'react'
import { Dashboard } from './dashboard'
import { developmentToken } from './development-token'
import './usage.css'

export const metadata: Metadata = { title: 'Usage', robots: { index: false } }

export default async function Page(): Promise<ReactNode> {
  return <Dashboard initialToken={developmentToken(process.env, await headers())} />
}
