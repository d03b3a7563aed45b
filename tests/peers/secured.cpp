// A reader or writer of `Axis` on Fast DDS 2.9, which is the one peer at hand whose DDS Security
// agrees with rustdds's. `--security DIRECTORY/NAME` gives it an identity.
#include <cstring>
#include <string>

#include <fastdds/dds/domain/DomainParticipant.hpp>
#include <fastdds/dds/domain/DomainParticipantFactory.hpp>
#include <fastdds/dds/publisher/DataWriter.hpp>
#include <fastdds/dds/publisher/DataWriterListener.hpp>
#include <fastdds/dds/publisher/Publisher.hpp>
#include <fastdds/dds/subscriber/DataReader.hpp>
#include <fastdds/dds/subscriber/SampleInfo.hpp>
#include <fastdds/dds/subscriber/Subscriber.hpp>
#include <fastdds/rtps/transport/UDPv4TransportDescriptor.h>

extern "C" {
#include "peer.h"
}

using namespace eprosima::fastdds::dds;
using eprosima::fastrtps::rtps::SerializedPayload_t;

static const dataset *axis;

// Its fields are scalars, so XCDR1 is each in turn at a multiple of its size.
struct Axis : TopicDataType {
    Axis() {
        setName("Axis");
        m_typeSize = 64;
        m_isGetKeyDefined = true;
    }

    template <class Move> static uint32_t walk(void *data, SerializedPayload_t *payload, Move move) {
        size_t end = 0;
        for (size_t i = 0; i < axis->field_count; i++) {
            size_t size = fixed_size(axis->fields[i].type), start = (end + size - 1) / size * size;
            value &field = static_cast<sample *>(data)->values[i];
            field.count = 1;
            move(&field.elements[0].as, payload->data + 4 + start, size);
            end = start + size;
        }
        return static_cast<uint32_t>(4 + (end + 3) / 4 * 4);
    }

    bool serialize(void *data, SerializedPayload_t *payload) override {
        memset(payload->data, 0, m_typeSize);
        payload->data[1] = payload->encapsulation = CDR_LE;
        payload->length = walk(data, payload, [](void *field, void *place, size_t size) {
            memcpy(place, field, size);
        });
        return true;
    }

    bool deserialize(SerializedPayload_t *payload, void *data) override {
        return walk(data, payload, memcpy) <= payload->length && payload->data[1] == CDR_LE;
    }

    bool getKey(void *data, InstanceHandle_t *handle, bool) override {
        for (size_t i = 0; i < axis->field_count; i++)
            if (axis->fields[i].key) {
                uint16_t id = static_cast<sample *>(data)->values[i].elements[0].as.u16;
                handle->value[0] = id >> 8, handle->value[1] = id & 0xff;
            }
        return true;
    }

    std::function<uint32_t()> getSerializedSizeProvider(void *) override {
        return [this] { return m_typeSize; };
    }
    void *createData() override { return new sample{}; }
    void deleteData(void *data) override { delete static_cast<sample *>(data); }
};

struct Listener : DataReaderListener, DataWriterListener {
    void on_subscription_matched(DataReader *, const SubscriptionMatchedStatus &it) override {
        report_matched(it.current_count);
    }
    void on_publication_matched(DataWriter *, const PublicationMatchedStatus &it) override {
        report_matched(it.current_count);
    }
    void on_data_available(DataReader *reader) override {
        sample taken{};
        for (SampleInfo info; reader->take_next_sample(&taken, &info) == ReturnCode_t::RETCODE_OK;)
            if (info.valid_data) {
                taken.time = info.source_timestamp.to_ns();
                report_sample(axis, &taken);
            }
    }
};

template <class T> static T *created(T *entity, const char *what) {
    if (!entity)
        peer_fail("cannot create the %s", what);
    return entity;
}

static DomainParticipantQos participant_qos(const char *security) {
    DomainParticipantQos qos;
    qos.transport().use_builtin_transports = false;
    qos.transport().user_transports.push_back(
        std::make_shared<eprosima::fastdds::rtps::UDPv4TransportDescriptor>());
    qos.wire_protocol().builtin.discovery_config.leaseDuration_announcementperiod = {1, 0};
    if (!security)
        return qos;
    std::string identity = std::string("file://") + security;
    std::string directory = identity.substr(0, identity.rfind('/'));
    std::string auth = "dds.sec.auth.builtin.PKI-DH.";
    std::string access = "dds.sec.access.builtin.Access-Permissions.";
    qos.properties().properties() = {
        {"dds.sec.auth.plugin", "builtin.PKI-DH"},
        {"dds.sec.access.plugin", "builtin.Access-Permissions"},
        {"dds.sec.crypto.plugin", "builtin.AES-GCM-GMAC"},
        {auth + "identity_ca", directory + "/ca.pem"},
        {auth + "identity_certificate", identity + ".pem"},
        {auth + "private_key", identity + ".key"},
        {access + "permissions_ca", directory + "/ca.pem"},
        {access + "governance", directory + "/governance.p7s"},
        {access + "permissions", identity + ".p7s"},
    };
    return qos;
}

template <class Qos> static Qos endpoint_qos() {
    Qos qos;
    qos.reliability().kind = RELIABLE_RELIABILITY_QOS;
    qos.durability().kind = VOLATILE_DURABILITY_QOS;
    qos.history().kind = KEEP_ALL_HISTORY_QOS;
    return qos;
}

static void write_sample(void *writer, const sample *given) {
    sample copy = *given;
    if (!static_cast<DataWriter *>(writer)->write(&copy))
        peer_fail("cannot write");
}

int main(int argc, char **argv) {
    const options o = peer_start(argc, argv);
    axis = dataset_named("Axis");
    auto *factory = DomainParticipantFactory::get_instance();
    auto *participant = created(factory->create_participant(0, participant_qos(o.security)), "participant");
    TypeSupport(new Axis).register_type(participant);
    Topic *topic = created(participant->create_topic(o.topic, "Axis", TOPIC_QOS_DEFAULT), "topic");
    Listener listener;
    if (o.write) {
        auto *publisher = participant->create_publisher(PUBLISHER_QOS_DEFAULT);
        auto *writer = publisher->create_datawriter(topic, endpoint_qos<DataWriterQos>(), &listener);
        created(writer, "writer");
        report_ready();
        write_on_request(&o, write_sample, writer);
    } else {
        auto *subscriber = participant->create_subscriber(SUBSCRIBER_QOS_DEFAULT);
        created(subscriber->create_datareader(topic, endpoint_qos<DataReaderQos>(), &listener), "reader");
        report_ready();
        wait_for_end_of_input();
    }
    participant->delete_contained_entities();
    factory->delete_participant(participant);
}
