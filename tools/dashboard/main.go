// Command dashboard prints Sluice's Grafana dashboard. After a change here, run
//
//	go -C tools/dashboard run . > charts/sluice/files/dashboard.json
package main

import (
	"encoding/json"
	"fmt"
	"io"
	"os"

	"github.com/grafana/grafana-foundation-sdk/go/common"
	"github.com/grafana/grafana-foundation-sdk/go/dashboard"
)

// datasource is a variable, because a dashboard that is loaded from a ConfigMap
// gets no chance to fill in "__inputs".
var datasource = common.DataSourceRef{Type: new("prometheus"), Uid: new("${datasource}")}

func main() {
	if err := write(os.Stdout); err != nil {
		fmt.Fprintln(os.Stderr, "dashboard:", err)
		os.Exit(1)
	}
}

func write(out io.Writer) error {
	//nolint:staticcheck // Its successor, schema v2, does not load in Grafana before 12.
	board := dashboard.NewDashboardBuilder("Sluice").
		Uid("sluice").
		Description("What Sluice blocked, between whom, and by which rule.").
		Tags([]string{"sluice", "nats", "security"}).
		Time("now-1h", "now").
		Refresh("30s").
		Tooltip(dashboard.DashboardCursorSyncCrosshair).
		WithVariable(dashboard.NewDatasourceVariableBuilder("datasource").Label("Data source").Type("prometheus")).
		WithVariable(labelVariable("namespace", "Namespace", "sluice_policy_info")).
		WithVariable(labelVariable("service", "Decided by", `sluice_policy_info{namespace=~"$namespace"}`))
	id := uint32(0)
	for _, row := range rows() {
		id++
		board.WithRow(dashboard.NewRowBuilder(row.title).Id(id))
		for _, p := range row.panels {
			id++
			board.WithPanel(p.builder(id))
		}
	}
	built, err := board.Build()
	if err != nil {
		return err
	}
	encoder := json.NewEncoder(out)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	return encoder.Encode(built)
}

// labelVariable offers the values of a label. Its "All" also matches series without the label, since there is
// no namespace label outside Kubernetes.
func labelVariable(label, title, series string) *dashboard.QueryVariableBuilder {
	query := fmt.Sprintf("label_values(%s, %s)", series, label)
	return dashboard.NewQueryVariableBuilder(label).
		Label(title).
		Datasource(datasource).
		Query(dashboard.StringOrMap{String: &query}).
		Definition(query).
		Refresh(dashboard.VariableRefreshOnTimeRangeChanged).
		Sort(dashboard.VariableSortAlphabeticalAsc).
		Multi(true).
		IncludeAll(true).
		AllValue(".*").
		Current(dashboard.VariableOption{
			Text:  dashboard.StringOrArrayOfString{String: new("All")},
			Value: dashboard.StringOrArrayOfString{String: new("$__all")},
		})
}
