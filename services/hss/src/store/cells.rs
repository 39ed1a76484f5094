//! Admitted cells and their access lists.

use std::collections::{BTreeSet, HashMap};

use api::hss::{Admission, CellRemoved, event};
use api::{Page, Timestamp};
use identity::{CellId, Imsi, Lai};

use super::{Result, Store, Transaction, bounds, events, grants, timestamp};

#[derive(Debug, PartialEq, Eq)]
pub struct Cell {
    pub id: CellId,
    pub location_area: Lai,
    pub access: Access,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Access {
    Open,
    Closed(BTreeSet<Imsi>),
}

impl Cell {
    fn read(id: &str, location_area: &str, access: &str, allowed: &[String]) -> Result<Self> {
        let access = match access {
            "open" => Access::Open,
            _ => Access::Closed(allowed.iter().map(|imsi| Ok(imsi.parse()?)).collect::<Result<_>>()?),
        };
        Ok(Self { id: id.parse()?, location_area: location_area.parse()?, access })
    }
}

impl Access {
    fn name(&self) -> &'static str {
        match self {
            Self::Open => "open",
            Self::Closed(_) => "closed",
        }
    }

    pub fn list(&self) -> Vec<String> {
        match self {
            Self::Open => Vec::new(),
            Self::Closed(imsis) => imsis.iter().map(Imsi::to_string).collect(),
        }
    }
}

impl Store {
    pub async fn admission(&self, cell: &CellId) -> Result<Option<Admission>> {
        let query = sqlx::query_as!(
            Admission,
            "SELECT admission AS id, location_area FROM cells WHERE id = $1",
            cell.as_str()
        );
        Ok(query.fetch_optional(&self.pool).await?)
    }

    /// As [`Self::admission`], and notes the gateway. One that the cell has left may still ask about it, so the
    /// last to ask is not always the one with its tunnel.
    pub async fn admit(&self, cell: &CellId, gateway: &str) -> Result<Option<Admission>> {
        let query = sqlx::query_as!(
            Admission,
            "UPDATE cells
             SET gateways = (array_remove(gateways, $2))[cardinality(gateways) - 6:] || $2, admitted_at = now()
             WHERE id = $1 RETURNING admission AS id, location_area",
            cell.as_str(),
            gateway,
        );
        Ok(query.fetch_optional(&self.pool).await?)
    }

    /// What the cell's access list says of an IMSI, if there is such a cell.
    pub async fn allows(&self, cell: &CellId, imsi: Imsi) -> Result<Option<bool>> {
        let query = sqlx::query_scalar!(
            r#"SELECT access = 'open' OR $2 = ANY (allowed_imsis) AS "allowed!" FROM cells WHERE id = $1"#,
            cell.as_str(),
            imsi.as_str(),
        );
        Ok(query.fetch_optional(&self.pool).await?)
    }

    /// Each with the time at which it last opened its tunnel.
    pub async fn cells(&self, page: &Page<CellId>) -> Result<Vec<(Cell, Option<Timestamp>)>> {
        let (after, limit) = bounds(page);
        let query = sqlx::query!(
            "SELECT id, location_area, access, allowed_imsis, admitted_at FROM cells
             WHERE id > $1 ORDER BY id LIMIT $2",
            after,
            limit,
        );
        let rows = query.fetch_all(&self.pool).await?;
        rows.into_iter()
            .map(|row| {
                let cell = Cell::read(&row.id, &row.location_area, &row.access, &row.allowed_imsis)?;
                Ok((cell, row.admitted_at.map(timestamp)))
            })
            .collect()
    }
}

impl Transaction {
    /// Gives how many were not there yet.
    pub async fn insert_new_cells(&mut self, cells: &[Cell]) -> Result<u32> {
        let column = |value: fn(&Cell) -> String| cells.iter().map(value).collect::<Vec<_>>();
        let query = sqlx::query!(
            "INSERT INTO cells (id, location_area, access, allowed_imsis)
             SELECT id, area, access, string_to_array(allowed, ',')
             FROM unnest($1::text[], $2::text[], $3::text[], $4::text[]) AS new (id, area, access, allowed)
             ON CONFLICT DO NOTHING",
            &column(|cell| cell.id.to_string()),
            &column(|cell| cell.location_area.to_string()),
            &column(|cell| cell.access.name().into()),
            &column(|cell| cell.access.list().join(",")),
        );
        Ok(query.execute(&mut *self.0).await?.rows_affected() as u32)
    }

    /// The stored settings of the cells with these ids.
    pub async fn lock_cells(&mut self, cells: &[Cell]) -> Result<HashMap<CellId, Cell>> {
        let ids: Vec<_> = cells.iter().map(|cell| cell.id.to_string()).collect();
        let query = sqlx::query!(
            "SELECT id, location_area, access, allowed_imsis FROM cells WHERE id = ANY ($1)
             ORDER BY id FOR UPDATE",
            &ids
        );
        let rows = query.fetch_all(&mut *self.0).await?;
        rows.into_iter()
            .map(|row| Cell::read(&row.id, &row.location_area, &row.access, &row.allowed_imsis))
            .map(|cell| cell.map(|cell| (cell.id.clone(), cell)))
            .collect()
    }

    /// Also ends the grants of those whom the cell may no longer serve.
    pub async fn replace_cell(&mut self, cell: &Cell) -> Result<()> {
        let (id, access, allowed) = (cell.id.as_str(), cell.access.name(), cell.access.list());
        sqlx::query!(
            "UPDATE cells SET location_area = $2, access = $3, allowed_imsis = $4 WHERE id = $1",
            id,
            cell.location_area.to_string(),
            access,
            &allowed,
        )
        .execute(&mut *self.0)
        .await?;
        let query = sqlx::query_scalar!(
            "SELECT hash FROM grants WHERE cell_id = $1 AND $2 = 'closed' AND imsi <> ALL ($3)
             ORDER BY hash FOR UPDATE",
            id,
            access,
            &allowed,
        );
        let hashes = query.fetch_all(&mut *self.0).await?;
        grants::end(&mut self.0, &hashes, "taken off the cell's access list").await
    }

    /// Ends the cell's session keys, tunnels, grants and bindings.
    pub async fn end_admission(&mut self, cell: &CellId, reason: &str) -> Result<()> {
        let query = sqlx::query_scalar!(
            "UPDATE cells SET admission = DEFAULT WHERE id = $1 RETURNING gateways",
            cell.as_str()
        );
        for gateway in query.fetch_optional(&mut *self.0).await?.unwrap_or_default() {
            let removed = event::Kind::CellRemoved(CellRemoved { cell_id: cell.to_string() });
            events::post(&mut self.0, &gateway, removed).await?;
        }
        let query = sqlx::query_scalar!(
            "SELECT hash FROM grants WHERE cell_id = $1 ORDER BY hash FOR UPDATE",
            cell.as_str()
        );
        let hashes = query.fetch_all(&mut *self.0).await?;
        grants::end(&mut self.0, &hashes, reason).await
    }

    pub async fn delete_cell(&mut self, cell: &CellId) -> Result<bool> {
        let query = sqlx::query!("DELETE FROM cells WHERE id = $1", cell.as_str());
        Ok(query.execute(&mut *self.0).await?.rows_affected() > 0)
    }
}
